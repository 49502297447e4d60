"""The ways to fill the open shells that have a U, among which the ground state must be sought.

A U lowers whichever orbitals are full, so each filling can be self-consistent. Source: Dorado,
Amadon, Freyss and Bertolus, Phys. Rev. B 79, 235125 (2009).
"""

from collections.abc import Iterator
from itertools import combinations, product

import numpy as np

from pwtd.atoms.structure import Structure
from pwtd.atoms.symmetry import Symmetry
from pwtd.hamiltonian.projectors.spherical_harmonics import solid_harmonics
from pwtd.hamiltonian.setup import Setup
from pwtd.hamiltonian.terms.hubbard.shells import Shells

_DEGENERATE = 0.02  # the difference of occupations within which orbitals are not told apart
_SPLIT = 0.9  # the step in the ligand field that no U makes an electron climb
_REACH = 7.0  # bohr, within which an atom can be a ligand
_FULL = 0.8
_UNTOLD = 0.02  # in a ruler
_ROUNDING = 1e-6  # in occupations that have a symmetry


def uneven_starts(
    setup: Setup, shells: Shells, symmetry: Symmetry, occupations: np.ndarray, has_gap: bool
) -> list[np.ndarray]:
    """Other fillings than that of the even start, whose `occupations` these are.

    Closed shells give none, and no two are images of each other.
    """
    starts: list[np.ndarray] = []
    for group in _guides(symmetry):
        for start in _starts(setup, shells, group, occupations, has_gap):
            images = shells.turned(start, symmetry)
            if not any(_alike(images, other, _DEGENERATE).any() for other in starts):
                starts.append(start)
    return starts


def _guides(symmetry: Symmetry) -> list[Symmetry]:
    """The groups whose axes the orbitals follow. A cube has its diagonals as well as its edges."""
    w = symmetry.rotations
    thirds = w[(np.trace(w, axis1=1, axis2=2) == 0) & (np.linalg.det(w) > 0)]
    if len(thirds) <= 2:
        return [symmetry]
    pair = thirds[0] + thirds[0] @ thirds[0]
    return [symmetry, symmetry.subgroup((w @ pair == pair @ w).all(axis=(1, 2)))]


def _starts(
    setup: Setup, shells: Shells, symmetry: Symmetry, occupations: np.ndarray, has_gap: bool
) -> Iterator[np.ndarray]:
    """The nth gives each open shell its nth filling."""
    spinors = setup.space.spinors
    rulers = np.array(_rulers(shells, spinors, occupations, symmetry)).real
    choices: list[tuple[np.ndarray, list[np.ndarray]]] = []
    for kind, places in zip(shells.kinds, shells.split(np.arange(len(occupations))), strict=True):
        fields = _ligand_fields(setup.sizes.structure, kind.atoms, kind.l)
        for spin, atom in np.ndindex(places.shape[:2]):
            at = places[spin, atom]
            own_rulers = rulers[:, at[::spinors, ::spinors]]
            if ways := _fillings(occupations[at], own_rulers, fields[atom], has_gap):
                choices.append((at, ways))
    for number in range(max((len(ways) for _, ways in choices), default=0)):
        start = occupations.copy()
        for at, ways in choices:
            start[at] = ways[number % len(ways)]
        yield start


def kept_by(shells: Shells, symmetry: Symmetry, occupations: np.ndarray) -> np.ndarray:
    """For each operation, whether it leaves these occupations as they are."""
    return _alike(shells.turned(occupations, symmetry), occupations, _ROUNDING)


def _alike(rows: np.ndarray, occupations: np.ndarray, within: float) -> np.ndarray:
    return abs(rows - occupations).max(axis=1) < within


def _fillings(
    n: np.ndarray, rulers: np.ndarray, field: np.ndarray, has_gap: bool
) -> list[np.ndarray]:
    """Those of one atom's matrix n. Spinors are filled as two spins along the atom's moment."""
    size = len(field)
    if len(n) == size:
        return _fillings_of_spin(n.real, rulers, field, has_gap)
    n_msms = n.reshape(size, 2, size, 2)
    spins = [np.outer(u, u.conj()) for u in np.linalg.eigh(np.einsum("msmt->st", n_msms))[1].T]
    blocks = [np.einsum("msnt,ts->mn", n_msms, spin).real for spin in spins]
    ways = [_fillings_of_spin(block, rulers, field, has_gap) for block in blocks]
    count = max(map(len, ways))
    ways = [each or [block] for each, block in zip(ways, blocks, strict=True)]
    return [
        np.sum([np.kron(w[k % len(w)], spin) for w, spin in zip(ways, spins, strict=True)], axis=0)
        for k in range(count)
    ]


def _fillings_of_spin(
    n: np.ndarray, rulers: np.ndarray, field: np.ndarray, has_gap: bool
) -> list[np.ndarray]:
    """Electrons move only within a level of the ligand field.

    The rulers set the order, which so is the same on like atoms, wherever their even start ended.
    """
    orbitals, held = _natural_orbitals(n, rulers)
    heights = np.einsum("mp,mn,np->p", orbitals, field, orbitals)
    order = np.argsort(heights)
    levels = np.split(order, np.flatnonzero(np.diff(heights[order]) > _SPLIT) + 1)
    ranks = -np.einsum("mp,rmn,np->p", orbitals, rulers, orbitals)
    levels = [level[np.argsort(ranks[level])] for level in levels]
    picks = [combinations(level, _electrons(held[level], has_gap)) for level in levels]
    ways = [list(sum(way, ())) for way in product(*picks)]
    if has_gap or len(ways) == 1:  # then the even start has found one of them
        ways.remove(max(ways, key=lambda way: held[way].sum()))
    return [orbitals[:, way] @ orbitals[:, way].T for way in ways]


def _electrons(held: np.ndarray, has_gap: bool) -> int:
    """In one level. Bonds put some charge even into its empty orbitals, so a sum is cut down."""
    if has_gap or held.min() > _FULL:
        return int(np.count_nonzero(held > 0.5))
    return int(held.sum() + 0.25)


def _natural_orbitals(n: np.ndarray, rulers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """n's eigenvectors as columns, and their occupations. The rulers part degenerate ones."""
    sets = _eigenspaces(n, np.eye(len(n)), _DEGENERATE)
    held = np.concatenate([[np.trace(u.T @ n @ u) / len(u.T)] * len(u.T) for u in sets])
    for ruler in rulers:
        sets = [part for u in sets for part in _eigenspaces(ruler, u, _UNTOLD)]
    return np.hstack(sets), held


def _eigenspaces(matrix: np.ndarray, u: np.ndarray, resolution: float) -> list[np.ndarray]:
    """Within the span of u's columns."""
    values, vectors = np.linalg.eigh(u.T @ matrix @ u)
    return np.split(u @ vectors, np.flatnonzero(np.diff(values) > resolution) + 1, axis=1)


def _rulers(shells: Shells, spinors: int, like: np.ndarray, symmetry: Symmetry) -> list[np.ndarray]:
    """Matrices that have all of the symmetry, and others that have some and no degeneracy.

    Symmetry holds their eigenvectors in place, where others would take many iterations to turn.
    """
    general = np.zeros_like(like)
    diagonal = np.zeros_like(like)
    for full, plain in zip(shells.split(general), shells.split(diagonal), strict=True):
        steps = np.sqrt(1 + np.arange(full.shape[-1] // spinors))
        full[:] = np.kron(np.outer(steps, steps), np.eye(spinors))
        plain[:] = np.kron(np.diag(steps), np.eye(spinors))
    mirrors = _commuting_mirrors(symmetry.rotations)
    some = shells.turned(diagonal, symmetry)[mirrors].mean(axis=0)
    if len(mirrors) == len(symmetry.rotations):
        return [some]
    return [shells.turned(general, symmetry).mean(axis=0), some]


def _commuting_mirrors(rotations: np.ndarray) -> list[int]:
    """A subgroup in which each operation is its own inverse, so that it forces no degeneracy."""
    chosen: list[int] = []
    for number, w in enumerate(rotations):
        others = rotations[chosen]
        if (w @ w == np.eye(3)).all() and (w @ others == others @ w).all():
            chosen.append(number)
    return chosen


def _ligand_fields(structure: Structure, atoms: np.ndarray, l: int) -> np.ndarray:
    """For each atom, the matrix by which its neighbours raise the orbitals that point at them.

    This is the angular overlap model, in units of the nearest neighbour's sigma bond. An
    octahedron parts a d shell by 3. An f shell lies too deep to feel much of it.
    """
    centres, distances, bonds = structure.neighbours(_REACH)
    fields = np.zeros((len(atoms), 2 * l + 1, 2 * l + 1))
    for field, atom in zip(fields, atoms, strict=True):
        if l < 3 and (own := centres == atom).any():
            r = distances[own]
            lobes = solid_harmonics(l, bonds[own].T / r) * np.sqrt(4 * np.pi / (2 * l + 1))
            field[:] = lobes * (r.min() / r) ** 7 @ lobes.T
    return fields
