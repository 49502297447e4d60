"""What an SCF gives, and its summary for results.json."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pwtd.basis.grid import Rows
from pwtd.coupling import coupling_of
from pwtd.hamiltonian.sizes import Sizes
from pwtd.hamiltonian.total import FrozenHamiltonian, Hamiltonian
from pwtd.scf.magnetism import magnetic_summary

Builder = Callable[..., Hamiltonian]  # of a precision, and perhaps of bands on the whole grid


class NeedsWholeGrid(Exception):
    """The SCF with symmetry has failed, perhaps because the electrons break that symmetry."""


@dataclass
class GroundState:
    orbitals: np.ndarray
    summary: dict[str, Any]
    warnings: list[str]
    # With a temperature, for each block of the whole grid:
    bands: list[int] | None = None  # those of the `orbitals`
    charged: list[int] | None = None  # those that are worth propagating
    highest_level: float = 0.0  # with no temperature, of the filled ones


def at_gamma(sizes: Sizes, levels: list[np.ndarray]) -> list[float]:
    """Spin up first. A shifted grid has no Gamma: there, the first k-point's."""
    pairs = zip(sizes.channels, levels, strict=True)
    first = sizes.channels[0].kpoint
    return [float(e) for channel, es in pairs if (channel.kpoint == first).all() for e in es]


def level_table(sizes: Sizes, levels: Rows, fillings: Rows) -> dict[str, list[list[float]]]:
    """Each spin's levels at that k-point, and their electrons. Those with no filling are empty."""
    first = sizes.channels[0].kpoint
    full = 2 / (sizes.spins * sizes.spinors)
    table: dict[str, list[list[float]]] = {"levels_ha": [], "occupations": []}
    for channel, e, f in zip(sizes.channels, levels, fillings, strict=True):
        if (channel.kpoint == first).all():
            table["levels_ha"].append(e.tolist())
            table["occupations"].append((full * np.append(f, np.zeros_like(e))[: len(e)]).tolist())
    return table


def summary_of(h: FrozenHamiltonian, fermi_level: float, heat: float | None = None) -> dict:
    """With no temperature, the highest filled level (HOMO) stands for the Fermi level."""
    sizes = h.setup.sizes
    summary: dict[str, Any] = dict(h.summary())
    if sizes.options.functional.has_energy:
        summary |= {f"{name}_energy_ha": e for name, e in h.energies.items()}
        summary |= {} if heat is None else {"free_energy_ha": h.energies["total"] - heat}
        summary["forces_ha_per_bohr"] = h.forces().tolist()
    summary |= {"planewaves": sizes.planewaves, "fft_grid": list(sizes.fft_grid)}
    return summary | magnetic_summary(h) | coupling_of(sizes.options).summary(h, fermi_level)
