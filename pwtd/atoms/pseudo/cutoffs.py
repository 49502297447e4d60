"""The cutoff that a pseudopotential needs.

A cutoff E raises an atom's energy by at most about the kinetic energy that its orbitals have in the
waves above E. Source: Rappe, Rabe, Kaxiras and Joannopoulos, Phys. Rev. B 41, 1227 (1990).
"""

import csv
from functools import cache
from math import ceil

import numpy as np
from scipy.integrate import cumulative_trapezoid

from pwtd.atoms.pseudo.form_factors import reduced_bessel
from pwtd.atoms.pseudo.pseudopotential import Pseudopotential
from pwtd.resources import data_folder

_HINT_ERROR = 5e-5  # Ha for each electron
_LEAST_HINT = 18  # Ha, as in PseudoDojo
_RADIUS = 14.0  # of the ball in which the atom is solved, in bohr
_POINTS = 280
_Q = np.linspace(0, 20, 401)
_LEAST = 10  # Ha, which bonds need where an atom alone needs less
_X_ALPHA = 1.1  # times exchange, which stands in for correlation too


def hinted_cutoff(pseudo: Pseudopotential) -> int:
    """In Ha: PseudoDojo's "normal" hint for one of its own files, or else what is measured."""
    folder = data_folder("pseudopotentials")
    if pseudo.path.parent in folder.glob("dojo*"):
        with (folder / "dojo" / "hints.csv").open(encoding="utf-8") as file:
            return int(dict(csv.reader(file))[pseudo.symbol])
    return max(cutoff_for(pseudo, _HINT_ERROR), _LEAST_HINT)


def cutoff_for(pseudo: Pseudopotential, error: float) -> int:
    """The least whole number of Ha that raises the atom's energy by this much for each electron."""
    enough = _Q[np.argmax(_kinetic_energy_above(pseudo) <= error * pseudo.valence)]
    return max(ceil(enough**2 / 2), _LEAST)


@cache
def _kinetic_energy_above(pseudo: Pseudopotential) -> np.ndarray:
    """Of the neutral atom's electrons, for each q."""
    r = _RADIUS * np.arange(1, _POINTS) / _POINTS
    shells = sorted((s for l in range(4) for s in _shells(pseudo, l, r)), key=lambda s: s[0])
    left = pseudo.valence
    density_q = np.zeros_like(_Q)
    for _, l, u_r in shells:
        if not (electrons := min(left, 4 * l + 2)):
            break
        left -= electrons
        qr = np.outer(_Q, r)
        u_q = np.sqrt(2 * r[0] / np.pi) * (qr ** (l + 1) * reduced_bessel(l, qr)) @ u_r
        density_q += electrons * u_q**2
    below = cumulative_trapezoid(_Q**2 / 2 * density_q, _Q, initial=0)
    return below[-1] - below


def _shells(pseudo: Pseudopotential, l: int, r: np.ndarray) -> list[tuple[float, int, np.ndarray]]:
    """The lowest levels of this l, with r times their orbitals, in a basis of sines."""
    k = np.pi * np.arange(1, _POINTS) / _RADIUS
    sines = np.sqrt(2 / _POINTS) * np.sin(np.outer(r, k))
    h = (sines * k**2 / 2) @ sines.T + np.diag(l * (l + 1) / (2 * r**2) + _potential(pseudo, r))
    for i in np.flatnonzero(np.equal(pseudo.angular_momenta, l)):
        beta_r = np.interp(r, pseudo.r, pseudo.projectors_ir[i], right=0)
        h += r[0] * pseudo.couplings[i] * np.outer(beta_r, beta_r)
    levels, u_rn = np.linalg.eigh(h)
    return [(levels[n], l, u_rn[:, n]) for n in range(3)]


def _potential(pseudo: Pseudopotential, r: np.ndarray) -> np.ndarray:
    """The local part, screened by the file's own valence density."""
    if pseudo.valence_charge_r is None:
        raise ValueError(
            f"is missing, and {pseudo.path} has no atomic density from which to choose one"
        )
    charge_r = np.interp(r, pseudo.r, pseudo.valence_charge_r, right=0)
    inside = cumulative_trapezoid(charge_r, r, initial=0)
    outward = cumulative_trapezoid(charge_r / r, r, initial=0)
    hartree = inside / r + outward[-1] - outward
    exchange = -np.cbrt(3 / np.pi * charge_r / (4 * np.pi * r**2))
    local = np.where(r < pseudo.r[-1], np.interp(r, pseudo.r, pseudo.local_r), -pseudo.valence / r)
    return local + hartree + _X_ALPHA * exchange
