"""What a finished run has found, in the form in which runs are compared."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pwtd.analysis import Damping, Spectrum, spectra
from pwtd.analysis.run import read_results, read_run
from pwtd.io.files import stored_json
from pwtd.io.folder import RESULTS
from pwtd.units import EV

_STATICS = ("static_polarizability", "dielectric_constant", "drude_weight", "sheet_drude_weight")
_ABSORPTIVE = ("polarizability_imag_au", "epsilon_imag", "polarizability_imag_angstrom")


@dataclass(frozen=True)
class Outcome:
    """`numbers` carry their units in their names. A run with no field has no `spectrum`."""

    numbers: dict[str, float]
    spectrum: Spectrum | None
    warnings: tuple[str, ...]
    core_seconds: float

    @classmethod
    def of(cls, folder: Path, damping: Damping | None = None) -> "Outcome":
        run = read_results(folder)
        ground = run.ground_state or {}
        numbers = {"gap_ev": ground["gap_ha"] / EV} if "gap_ha" in ground else {}
        spectrum = None
        if not run.propagation:
            energies = ("total_energy_ha", "free_energy_ha")
            numbers = {key: ground[key] for key in energies if key in ground} | numbers
        elif (run := read_run(folder)).is_model:
            numbers |= {name: column[-1] for name, column in run.columns.items() if name != "time"}
        else:
            energy = run.column("energy_ha")
            if run.field().pulses or not run.field().kicks:
                numbers["energy_left_ev"] = (energy[-1] - energy[0]) / EV
            counts = ("excited_electrons", "electrons_lost")
            numbers |= {name: run.columns[name][-1] for name in counts if name in run.columns}
            if any(pulse.peak for pulse in run.field().pulses) or len(run.field().kicks) == 1:
                (spectrum,) = spectra(folder, damping)
            if spectrum and spectrum.harmonics:
                numbers |= {k: x for k, x in spectrum.summary.items() if k.endswith("_share")}
                spectrum = spectrum.harmonics
            if spectrum and spectrum.kind != "harmonics":
                numbers |= {k: x for k, x in spectrum.summary.items() if k.startswith(_STATICS)}
        results = stored_json(folder / RESULTS)
        cores = results["resources"]["ranks"] * results["resources"]["threads"]
        seconds = cores * sum(results["seconds"].values())
        return cls({k: float(x) for k, x in numbers.items()}, spectrum, run.warnings, seconds)

    @property
    def static(self) -> str:
        """The name of a kick's static response, or of a metal's Drude weight."""
        return next(name for name in self.numbers if name.startswith(_STATICS))

    @property
    def absorption(self) -> tuple[np.ndarray, np.ndarray]:
        """Photon energies in eV, and the response's imaginary part times those."""
        assert self.spectrum
        table = self.spectrum.table
        name = next(name for name in _ABSORPTIVE if name in table)
        return table["energy_ev"], table["energy_ev"] * table[name]
