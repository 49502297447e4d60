"""The atomic shells that have a Hubbard U, and the matrices of their occupations."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from pwtd.atoms.symmetry import Symmetry
from pwtd.basis.spinors import COMPONENTS, PAULI
from pwtd.config.shell_table import shell_name
from pwtd.hamiltonian.ingredients import Ingredients
from pwtd.hamiltonian.operators import LowRank
from pwtd.hamiltonian.projectors.planewaves import Projectors, Radials, projectors_at
from pwtd.hamiltonian.projectors.spherical_harmonics import turned_harmonics
from pwtd.hamiltonian.setup import Setup


class OnShells(NamedTuple):
    """The shells' orbitals at one A and one place of the ions, and the projector on them all."""

    orbitals: Projectors
    projector: LowRank


class _Kind(NamedTuple):
    """One shell on each atom of a species."""

    atoms: np.ndarray
    l: int
    u: float
    electrons: float  # in the free atom


class Shells:
    """An atom's occupations are n_pq = sum of <p|psi> <psi|q>, over the orbitals of one spin.

    p runs over the shell's orbitals and, within each, over a spinor's components. All matrices are
    kept in one flat array, alike on every rank.
    """

    def __init__(self, setup: Setup) -> None:
        self._space = setup.space
        self.kinds = list[_Kind]()
        radials = []
        for s in setup.species:
            for l, electrons, _ in s.pseudo.shells:
                if u := (setup.options.hubbard or {}).get(shell_name(s.name, l)):
                    self.kinds.append(_Kind(s.atoms, l, u, electrons))
                    radials.append(Radials(s.atoms, (l,), partial(s.form.orbital_splines, l)))
        self._orbitals = projectors_at(setup, radials)
        self._spinors = setup.space.spinors
        self._components = COMPONENTS[self._spinors]
        self._shapes = [
            (self._space.spins, len(kind.atoms), *2 * [(2 * kind.l + 1) * self._spinors])
            for kind in self.kinds
        ]
        self._edges = np.cumsum([np.prod(shape) for shape in self._shapes])
        symmetry = self._space.symmetry
        self._turns = [self._turns_of(kind, symmetry) for kind in self.kinds] if symmetry else []

    def at(self, given: Ingredients) -> OnShells:
        chi = self._orbitals(given.positions, given.vector_potential)
        return OnShells(chi, chi.operator(np.ones(1), given.orbitals))

    def split(self, occupations: np.ndarray) -> list[np.ndarray]:
        """For each kind, a view by spin and atom."""
        return list(map(np.reshape, np.split(occupations, self._edges[:-1]), self._shapes))

    def occupations(self, projector: LowRank) -> np.ndarray:
        space = self._space
        total = np.zeros(self._edges[-1], complex)
        for spin in {block.spin for block in space.blocks}:
            c = projector.by_component(projector.weighted_projections(spin))
            for n in self.split(total):
                c_apn, c = np.split(c, [n.shape[1] * n.shape[2]])
                c_apn = c_apn.reshape(*n.shape[1:3], -1)
                n[spin] = c_apn @ c_apn.conj().mT
        total = space.layout.world.sum(total) / (space.in_an_orbital * space.layout.pool.size)
        for n, (turns, images, copies) in zip(self.split(total), self._turns, strict=False):
            n[:] = (turns.conj().mT @ n[:, images] @ turns).mean(axis=1)
            n[:] = n[:, copies].mean(axis=1)
            if space.symmetry and space.symmetry.time_reversal:
                flip = np.kron(np.eye(n.shape[2] // self._spinors), self._components.reversal)
                n[:] = (n + flip @ n.conj() @ flip.conj().T) / 2
        return total

    def turned(self, occupations: np.ndarray, symmetry: Symmetry) -> np.ndarray:
        """Their image under each operation, in a row."""
        parts = []
        for kind, n in zip(self.kinds, self.split(occupations), strict=True):
            turns, images, _ = self._turns_of(kind, symmetry)
            turned = turns.conj().mT @ n[:, images] @ turns
            parts.append(turned.swapaxes(0, 1).reshape(len(turns), -1))
        return np.hstack(parts)

    def guess(self, moments: np.ndarray) -> np.ndarray:
        """Each atom's starting moment, spread evenly over its shell. It has a row for each atom."""
        parts = []
        for atoms, l, _, electrons in self.kinds:
            most = max(min(electrons, 4 * l + 2 - electrons), 1e-9)
            m = moments[atoms]
            m = m * most / np.maximum(np.linalg.norm(m, axis=1, keepdims=True), most)
            spin = electrons * PAULI[0] + np.tensordot(m, PAULI[1:], 1)
            spin = np.array(self._components.channels(spin)[: self._space.spins])
            parts.append(np.kron(np.eye(2 * l + 1), spin).ravel() / (4 * l + 2))
        return np.concatenate(parts)

    def joined(self, matrices: Sequence[np.ndarray]) -> list[np.ndarray]:
        """For each spin, the couplings of a `LowRank` with these matrices for the atoms."""
        spins = range(self._space.spins)
        return [block_diag(*(atom for kind in matrices for atom in kind[s])) for s in spins]

    def _turns_of(self, kind: _Kind, symmetry: Symmetry) -> tuple[np.ndarray, ...]:
        """How each operation turns a shell and where it lands; and where the translations do."""
        of_spin = map(self._components.turn, symmetry.spin_turns)
        turns = np.array(list(map(np.kron, turned_harmonics(kind.l, symmetry.cartesian), of_spin)))
        places = (
            np.searchsorted(kind.atoms, np.array(images)[:, kind.atoms])
            for images in (symmetry.images, symmetry.copies)
        )
        return turns[:, None], *places
