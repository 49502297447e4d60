from collections.abc import Iterator, Sequence
from functools import partial
from itertools import starmap

import numpy as np

from pwtd.basis.orbital_grid import OrbitalGrid
from pwtd.hamiltonian.grid_projectors import ROOM, GridProjectors
from pwtd.hamiltonian.harmonics import solid_harmonics
from pwtd.hamiltonian.localised import Localised
from pwtd.hamiltonian.operators import LowRank
from pwtd.hamiltonian.species import Species
from pwtd.hamiltonian.term import Contribution, Setup, Term, remembering
from pwtd.timing import timed


class Nonlocal(Term):
    """The pseudopotentials' nonlocal part: E = sum of weight D_p |<beta_p|psi_ns>|^2.

    beta_pG = form_p(k + G + A) exp(-i G . position), with a real form. The phases that k, A and
    (-i)^l would add are common to a whole projector, and cancel. Source: Kleinman and Bylander,
    Phys. Rev. Lett. 48, 1425 (1982). In a large cell the same sums are taken on the grid.
    """

    name, needs = "nonlocal", ("orbitals", "positions", "vector_potential", "on_grid")

    def __init__(self, setup: Setup) -> None:
        self._space, self._are_patches = setup.space, setup.options.projectors == "grid"
        self._projectors = remembering(partial(_Projectors, setup))
        self._patches = remembering(partial(GridProjectors, setup))

    def contribution(
        self,
        orbitals: Sequence[np.ndarray],
        positions: np.ndarray,
        a: np.ndarray,
        on_grid: OrbitalGrid,
    ) -> Contribution:
        if self._are_patches:
            room = ROOM * (1 + np.linalg.norm(a, axis=1).max() // ROOM)
            near = self._patches(positions, np.array(room))
            local = Localised(
                on_grid, near.projections(a, on_grid=on_grid), near.couplings, orbitals
            )
            return Contribution(
                [local], local.energy, lambda: near.by_atoms(local.forces()), local.current
            )
        beta = self._projectors(positions, a)
        operator = LowRank(self._space, beta.vectors_pG, beta.couplings, orbitals)
        forces, current = partial(beta.forces, operator), partial(beta.current, operator)
        return Contribution([operator], operator.energy, forces, current)


class _Projectors:
    @timed("building projectors")
    def __init__(self, setup: Setup, positions: np.ndarray, a: np.ndarray) -> None:
        self._grid, self._blocks, self._positions = setup.grid, setup.space.blocks, positions
        self._species, self._a = [s for s in setup.species if s.pseudo.angular_momenta], a
        each = [np.tile(_couplings(s), len(s.atoms)) for s in self._species]
        self.couplings = np.concatenate([[], *each])
        sizes = [block.size for block in self._blocks]
        self.vectors_pG = [np.empty((len(self.couplings), n), setup.grid.complex) for n in sizes]
        for atoms, s in self._by_species():
            forms = self._forms(s)
            for atom, rows in atoms:
                parts = np.hsplit(forms * self._phase(atom), np.cumsum(sizes)[:-1])
                for beta_pG, part_pG in zip(self.vectors_pG, parts, strict=True):
                    beta_pG[rows] = part_pG

    def forces(self, operator: LowRank) -> np.ndarray:
        forces, q = np.zeros(self._positions.shape), self._wave_vectors()
        for s, responses in self._responses(operator):
            forms = self._forms(s)
            forces[s.atoms] = [q @ (forms * z.imag).sum(axis=0) for z in responses]
        return forces

    def current(self, operator: LowRank) -> np.ndarray:
        """The commutator's part."""
        current, q = np.zeros(3), self._wave_vectors()
        for s, responses in self._responses(operator):
            z = sum(response.real for response in responses)
            current -= q @ (self._forms(s, slopes=True) * z).sum(axis=0)
            current -= [(self._forms(s, derivative=x) * z).sum(dtype=float) for x in "xyz"]
        return current

    def _responses(self, operator: LowRank) -> Iterator[tuple[Species, Iterator[np.ndarray]]]:
        """For each species, each of its atoms' Z_pG such that dE = Re sum Z dform."""
        pairs = [
            (2 * b.weight * operator.coupled(operator.projections(i)).conj(), b.rows(psi))
            for i, (b, psi) in enumerate(zip(self._blocks, operator.orbitals, strict=True))
        ]

        def response(atom: int, rows: slice) -> np.ndarray:
            parts = [c[rows].astype(psi.dtype) @ psi for c, psi in pairs]
            return np.hstack(parts) * self._phase(atom).conj()

        return ((s, starmap(response, atoms)) for atoms, s in self._by_species())

    def _by_species(self) -> Iterator[tuple[list[tuple[int, slice]], Species]]:
        """For each species, its atoms with their rows among the projectors."""
        row = 0
        for s in self._species:
            count = len(_couplings(s))
            starts = row + count * np.arange(len(s.atoms))
            yield [(a, slice(i, i + count)) for a, i in zip(s.atoms, starts, strict=True)], s
            row += count * len(s.atoms)

    # The rest work on all of this rank's blocks side by side, which is quick for many k-points.

    def _wave_vectors(self) -> np.ndarray:
        return np.hstack([b.vectors + self._a[b.spin, :, None] for b in self._blocks])

    def _phase(self, atom: int) -> np.ndarray:
        miller = np.hstack([block.miller for block in self._blocks])
        reach = abs(miller).max(initial=0)
        angles = self._grid.sphere.reciprocal @ self._positions[atom]
        x, y, z = np.exp(-1j * np.outer(angles, np.arange(-reach, reach + 1)))
        h, k, l = miller + reach
        return (x[h] * y[k] * z[l]).astype(self._grid.complex)

    def _forms(self, s: Species, slopes: bool = False, derivative: str = "") -> np.ndarray:
        q = self._wave_vectors()
        length = np.sqrt((q**2).sum(axis=0))
        radial = s.form.projector_slopes(length) if slopes else s.form.projectors(length)
        radial = (radial / np.sqrt(self._grid.volume)).astype(self._grid.real)
        momenta = s.pseudo.angular_momenta
        angular = {l: solid_harmonics(l, q.astype(radial.dtype), derivative) for l in set(momenta)}
        return np.vstack([f * angular[l] for f, l in zip(radial, momenta, strict=True)])


def _couplings(s: Species) -> np.ndarray:
    return np.repeat(s.pseudo.couplings, 2 * np.array(s.pseudo.angular_momenta) + 1)
