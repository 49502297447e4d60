"""One element's pseudopotential, whatever file it came from."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

MAX_MESH_POINTS = 20_000
MAX_PROJECTORS = 32
MAX_ANGULAR_MOMENTUM = 3
_MAX_MAGNITUDE = 1e30
_TAIL_ERROR = 0.2  # in electrons; a self-interaction-corrected file can be off by 0.08


class Shell(NamedTuple):
    """The free atom's orbitals of one n and l."""

    l: int
    electrons: float
    orbital_r: np.ndarray  # r chi(r)


@dataclass(frozen=True, eq=False, repr=False)
class Pseudopotential:
    """V = V_loc(r) + sum_i |beta_i Y_l> (D_i + S_i L . S) <beta_i Y_l|, in Hartree atomic units."""

    symbol: str
    valence: float
    functional: str  # "pbe", "lda", or the file's own words
    path: Path
    checksum: str  # SHA-256 of the decompressed file
    r: np.ndarray
    dr: np.ndarray  # dr/di, the mesh's spacing at each point
    local_r: np.ndarray
    angular_momenta: tuple[int, ...]
    couplings: np.ndarray  # D_i
    spin_orbit: np.ndarray  # S_i, which are 0 unless the file is fully relativistic
    projectors_ir: np.ndarray  # r beta_i(r)
    core_charge_r: np.ndarray | None = None  # 4 pi r^2 rho, as is the next
    valence_charge_r: np.ndarray | None = None
    shells: tuple[Shell, ...] = ()  # the outermost of each l that the file has, normalised

    def __post_init__(self) -> None:
        if not 0 < self.valence <= 118:
            raise ValueError(f"the valence charge is {self.valence:g}, not between 0 and 118")
        for array in vars(self).values():
            if isinstance(array, np.ndarray):
                if not (np.abs(array) < _MAX_MAGNITUDE).all():
                    raise ValueError(f"it holds a number beyond {_MAX_MAGNITUDE:g}")
                array.flags.writeable = False  # one cached copy serves every caller
        self._check_mesh()
        self._check_tail()

    def _check_mesh(self) -> None:
        steps = np.diff(self.r)
        if self.r[0] < 0 or (steps <= 0).any():
            raise ValueError("the radial mesh does not rise from r >= 0")
        if self.r[0] > 0.1 or self.r[-1] < 1 or np.count_nonzero(self.r < 10) < 10:
            raise ValueError("the radial mesh does not cover the atom's core")
        if not np.allclose(self.dr[1:] + self.dr[:-1], 2 * steps, rtol=0.1, atol=1e-9):
            raise ValueError("the radial mesh disagrees with its integration weights")

    def _check_tail(self) -> None:
        last = np.flatnonzero(self.r < 10)[-1]
        charge = -self.r[last] * self.local_r[last]
        if abs(charge - self.valence) > _TAIL_ERROR:
            raise ValueError(
                f"its local potential does not end as -Z/r: at {self.r[last]:.3g} bohr it is that "
                f"of a charge of {charge:z.3g}, where the valence charge is {self.valence:g}. "
                "The file is damaged or was wrongly converted, so fetch or generate it again"
            )

    @property
    def has_core(self) -> bool:
        """Whether it has a nonlinear core correction."""
        return self.core_charge_r is not None

    def shell(self, l: int) -> Shell:
        return next(shell for shell in self.shells if shell.l == l)

    def __repr__(self) -> str:
        return f"Pseudopotential({self.symbol}, {self.path})"


def diagonalise(
    labels: np.ndarray, couplings_ij: np.ndarray, projectors_ir: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The same nonlocal operator with a diagonal D: its couplings and its projectors.

    Projectors of the same angular momentum have the same label.
    """
    if not np.allclose(couplings_ij, couplings_ij.T * np.equal.outer(labels, labels)):
        raise ValueError("the matrix D is not symmetric, or it couples different angular momenta")
    couplings = couplings_ij.diagonal().copy()
    projectors_ir = projectors_ir.copy()
    for label in np.unique(labels):
        channel = np.flatnonzero(labels == label)
        block = couplings_ij[np.ix_(channel, channel)]
        if np.triu(block, 1).any():
            couplings[channel], rotation = np.linalg.eigh(block)
            projectors_ir[channel] = rotation.T @ projectors_ir[channel]
    return couplings, projectors_ir
