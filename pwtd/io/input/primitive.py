"""A crystal's primitive cell."""

import warnings
from collections.abc import Container
from dataclasses import replace

import numpy as np

from pwtd.atoms.structure import Structure
from pwtd.io.structure_files.given import Given
from pwtd.units import ANGSTROM

_PRECISION = 0.002 * ANGSTROM


def primitive(structure: Structure, given: Given, named: Container[str]) -> tuple[Structure, Given]:
    """It is not turned. Atoms are alike only if their moments are, and their `named` labels."""
    import spglib

    unused = given.unused
    marks = zip(
        given.symbols,
        [label.lower() in named and label for label in unused.labels or given.symbols],
        unused.moment_vectors or given.moments or given.symbols,
        strict=True,
    )
    kinds = np.unique(list(map(repr, marks)), return_inverse=True)[1]
    crystal = structure.cell.tolist(), structure.fractional.tolist(), kinds.tolist()
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        try:
            sites = spglib.get_symmetry_dataset(crystal, _PRECISION)
            smallest = spglib.standardize_cell(crystal, True, True, _PRECISION)
        except spglib.SpglibError:
            sites = smallest = None
    if not (sites and smallest):
        raise ValueError("the search for the crystal's symmetry failed: do atoms overlap?")
    kept = np.sort(np.unique(sites.mapping_to_primitive, return_index=True)[1])
    if len(kept) == len(kinds):
        return structure, given

    def own(values: list | tuple | None) -> list | None:
        return [values[n] for n in kept] if values else None

    unused = replace(
        unused,
        labels=tuple(own(unused.labels) or ()),
        moment_vectors=own(unused.moment_vectors),
        charge=unused.charge and unused.charge * len(kept) / len(kinds),
    )
    given = Given(
        symbols=tuple(given.symbols[n] for n in kept),
        positions=structure.positions[kept],
        weights=given.weights[kept],
        velocities=given.velocities[kept],
        fixed=given.fixed[kept],
        unused=unused,
        moments=own(given.moments),
    )
    return Structure(given.symbols, np.array(smallest[0]), given.positions), given
