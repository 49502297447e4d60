"""Telling a vacuum from the wide gaps between large atoms."""

import pytest
from ase import Atoms
from ase.build import bcc110, bulk, molecule

from pwtd.atoms.structure import LEAST_VACUUM, Structure
from pwtd.checks.advisories import input_warnings
from pwtd.checks.binding import unbound_level
from pwtd.io.input import settings_from_dict
from pwtd.units import ANGSTROM
from tests.helpers import needs
from tests.systems import electrons

CAESIUM = bulk("Cs", "bcc", a=6.14)


def structure_of(atoms):
    return Structure(atoms.symbols, atoms.cell.array * ANGSTROM, atoms.positions * ANGSTROM)


@pytest.mark.parametrize(
    "atoms, expected",
    [
        (CAESIUM, [False] * 3),
        (bulk("Rb", "sc", a=4.8), [False] * 3),
        (bulk("Xe", "sc", a=4.3), [False] * 3),
        (bcc110("Cs", (1, 1, 2), a=6.14, vacuum=5), [False, False, True]),
        (Atoms("Cs", cell=[9] * 3), [True] * 3),
        (molecule("H2O", vacuum=2.2), [True] * 3),
    ],
)
def test_a_wide_gap_is_a_vacuum_only_if_no_bond_spans_it(atoms, expected):
    structure = structure_of(atoms)
    assert structure.vacuum_widths()[1] > LEAST_VACUUM
    assert structure.has_vacuum().tolist() == expected


def test_only_a_vacuum_can_leave_a_level_unbound():
    ground, options = {"eigenvalues_ha": [0.01]}, electrons(8, kpoints=(4, 4, 4))
    assert unbound_level(structure_of(CAESIUM), options, ground) == []
    assert len(unbound_level(structure_of(Atoms("Cs", cell=[9] * 3)), options, ground)) == 1


@needs("mgga")
def test_caesium_is_a_bulk_crystal_to_tran_and_blaha_and_no_molecule():
    keys = {"cutoff": "8 Ha", "temperature": "1000 K"}
    bulk_keys = keys | {"kpoints": [4, 4, 4], "xc": "tb-mbj"}
    assert settings_from_dict({"electrons": bulk_keys}, atoms=CAESIUM).crystal().number == 229
    (doubt,) = input_warnings(settings_from_dict({"electrons": keys}, atoms=CAESIUM))
    assert "for a crystal, give electrons.kpoints" in doubt


def test_a_new_cell_does_not_rejoin_the_planes_of_caesium():
    atoms = CAESIUM.repeat((1, 1, 2))
    atoms.positions[1] += atoms.cell[2]
    keys = {
        "structure": {"unit": "angstrom", "cell": (1.02 * atoms.cell.array).tolist()},
        "electrons": {"cutoff": "8 Ha", "kpoints": [1, 1, 1]},
    }
    positions = settings_from_dict(keys, atoms=atoms).atoms().positions
    assert positions / ANGSTROM == pytest.approx(atoms.positions)
