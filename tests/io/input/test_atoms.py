"""The structure arrives as it was given: its fragments, its masses, and its fixed atoms."""

import re

import ase.io
import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk
from ase.constraints import FixAtoms, FixBondLengths, FixCartesian, FixedLine, FixedPlane

import pwtd
from pwtd.checks.advisories import input_warnings
from pwtd.io.input import settings_from_dict
from pwtd.units import ANGSTROM, DALTON
from tests.io.input.samples import read, refusal
from tests.io.input.test_settings import assert_round_trip

MOVING = {"step": "1 au", "duration": "4 au", "ions": "ehrenfest"}
KICK = {"kind": "kick", "strength": "0.02 1/bohr", "direction": [1, 0, 1]}


def hydrogen(**more):
    return Atoms("H2", [[0, 0, 0], [0, 0, 0.9]], cell=[4.5, 4.5, 5.5], **more)


def of(atoms, structure=(), electrons=(), **sections):
    data = {"structure": dict(structure), "electrons": {"cutoff": "4 Ha", **dict(electrons)}}
    return settings_from_dict(data | sections, atoms=atoms)


def pair(first, second, electrons=(), **box):
    structure = {"unit": "bohr", "atoms": f"He 4 4 {first}\nHe 4 4 {second}", **box}
    return of(None, structure, electrons)


@pytest.mark.parametrize("box", [{"cell": [8, 8, 20]}, {"vacuum": "4 bohr"}])
def test_fragments_stay_apart_or_the_cell_is_refused(box):
    settings = pair(4, 16, **box)
    for structure in (settings.atoms(), settings_from_dict(settings.as_input()).atoms()):
        assert structure.unwrapped()[:, 2] == pytest.approx([4, 16])
        assert structure.vacuum_cut()[2] == pytest.approx(0)
    assert input_warnings(settings) == []
    with pytest.raises(pwtd.InputError, match=r"span 12\.0 of the 20\.0 bohr.* longer than 32"):
        pair(4, 16, {"coulomb": "isolated"}, **box)


def test_the_dipole_of_a_distant_proton_is_its_position():
    structure = {"unit": "bohr", "cell": [8, 8, 20], "atoms": "He 4 4 4\nH 4 4 16"}
    settings = of(None, structure, {"charge": 1, "tolerance": 1e-4})
    with pytest.warns(UserWarning, match="a charged molecule"):
        dipole = pwtd.run(settings).ground_state["dipole_au"]
    assert dipole == pytest.approx([4, 4, 16], abs=0.05)  # the proton's, beside a neutral atom


def test_fragments_that_cannot_be_left_in_place():
    assert "moved into one cell" in input_warnings(pair(4, 31.5, cell=[8, 8, 20]))[0]
    assert "without a bond" in input_warnings(pair(2.5, 17.5, cell=[8, 8, 20]))[0]
    with pytest.raises(pwtd.InputError, match="fragments span 27"):
        pair(4, 31.5, {"coulomb": "isolated"}, cell=[8, 8, 20])
    with pytest.raises(pwtd.InputError, match="vacuum: is so thin"):
        pair(4, 16, vacuum="2 bohr")


@pytest.mark.parametrize("box", [{"vacuum": "5 bohr"}, {"unit": "angstrom", "cell": [6, 6, 30]}])
def test_another_cell_neither_tears_a_molecule_nor_moves_a_fragment(box):
    heights = [12.7, 0.6, 1.75, 8, 8.75]
    atoms = Atoms("HCNH2", [[1, 1, z] for z in heights], cell=[6, 6, 13.2], pbc=True)
    z = of(atoms, box).atoms().unwrapped()[:, 2] / ANGSTROM
    assert z - z[1] == pytest.approx([-1.1, 0, 1.15, 7.4, 8.15])


@pytest.mark.parametrize("gauge", ["length", "velocity"])
@pytest.mark.parametrize(("axes", "shape"), [((), "crystal"), ((2,), "slab"), ((0, 1), "wire")])
def test_no_vacuum_and_no_kpoints(gauge, axes, shape):
    atoms, steps = bulk("Si", cubic=True), MOVING | {"gauge": gauge}
    if axes:
        atoms.center(vacuum=4, axis=axes)
    (doubt,) = input_warnings(of(atoms, propagation=steps))
    assert re.search(rf"for a {shape}, give electrons.kpoints, such as \[1, 1, 1\]", doubt)
    assert input_warnings(of(atoms, electrons={"kpoints": [1, 1, 1]}, propagation=MOVING)) == []


def test_masses_and_fixed_atoms_bind_a_restart_only_if_ions_move(tmp_path):
    heavy = "structure.atoms=O 0 0 0.12\nD 0 0.76 -0.47\nT2 0 -0.76 -0.47"
    keys, moving = (heavy, 'structure.fixed=["3 ZX", 1]'), "propagation.ions=ehrenfest"
    assert read(tmp_path, *keys).physics() == read(tmp_path).physics()
    plain, changed = read(tmp_path, moving).physics(), read(tmp_path, moving, *keys)
    assert {key: value for key, value in changed.physics().items() if key not in plain} == {
        "structure.masses": pytest.approx([15.999, 2.0141, 3.0160], abs=1e-4),
        "structure.fixed": [1, "3 xz"],
    }
    assert read(tmp_path, moving, "structure.masses=[15.999,1.008,1.008]").physics() == plain
    assert_round_trip(changed)


@pytest.mark.parametrize(
    ("override", "cause"),
    [
        ("masses=[1,2]", "has 2 entries for 3 atoms"),
        ("masses=[1,2,0]", "must be positive"),
        ("fixed=[0]", "counted from 1"),
        ("fixed=[4]", "there are only 3"),
        ("fixed=[true,false,false]", "must be an atom's number"),
    ],
)
def test_bad_masses_and_fixed_atoms(tmp_path, override, cause):
    key = override.partition("=")[0]
    assert re.match(f"structure.{key}: .*{cause}", refusal(tmp_path, f"structure.{override}"))


@pytest.mark.parametrize(
    ("constraint", "fixed"),
    [
        (FixAtoms([-1]), [2]),
        (FixCartesian([0, 1], [True, False, False]), ["1 x", "2 x"]),
        (FixedPlane(0, [0, 0, 2]), ["1 z"]),
        (FixedLine(1, [0, 1, 0]), ["2 xz"]),
    ],
)
def test_the_constraints_of_ase(constraint, fixed):
    settings = of(hydrogen(constraint=constraint), propagation=MOVING)
    assert (settings.as_input()["structure"]["fixed"], input_warnings(settings)) == (fixed, [])


@pytest.mark.parametrize(
    ("more", "electrons", "doubt"),
    [
        ({"magmoms": [1, 1]}, {}, None),
        ({"magmoms": [1, 1]}, {"magnetization": 0}, "magnetization: is held at 0.* add up to 2"),
        ({"magmoms": [[0, 0, 1], [0, 1, 1]]}, {"temperature": "9 K"}, "not lie along one axis"),
        ({"magmoms": [1, 1]}, {"magnetization": 2}, None),
        ({"magmoms": [[0, 0, -1], [0, 0, -1]]}, {"magnetization": 2}, None),
        ({"magmoms": [0, 0]}, {"magnetization": 2}, None),
        ({"magmoms": [1, -1]}, {"magnetization": 0}, None),
        ({"charges": [0.5, 0.5]}, {}, "charge: is 0.* a charge of 1"),
        ({"charges": [0.3, -0.3]}, {}, None),
        ({"constraint": FixBondLengths([[0, 1]])}, {}, "FixBondLengths is not used"),
        ({"constraint": FixedLine(0, [1, 1, 0])}, {}, "slanted"),
    ],
)
def test_what_is_not_used(more, electrons, doubt):
    given = input_warnings(of(hydrogen(**more), electrons=electrons, propagation=MOVING))
    assert [bool(re.search(doubt, text)) for text in given] == ([True] if doubt else [])


@pytest.mark.filterwarnings("ignore:.*the density reaches")
def test_a_heavy_atom_moves_by_newton_and_a_fixed_one_stays(tmp_path):
    start = {"velocities": [[1e-3, 0, 0], [0, 1e-3, 1e-3]], "velocity_unit": "au"}
    atoms = hydrogen(masses=[1, 3], constraint=[FixAtoms([0]), FixedPlane(1, [0, 1, 0])])
    settings = of(atoms, start, propagation=MOVING | {"step": "0.5 au"}, field=[KICK])
    with pytest.warns(UserWarning, match="not used where an atom is fixed"):
        energy = pwtd.run(settings, output=tmp_path / "run").timeseries["energy_ha"]
    frames = ase.io.read(tmp_path / "run" / "trajectory.xyz", ":")
    positions = np.array([frame.positions for frame in frames]) * ANGSTROM
    assert np.ptp(positions[:, 0], axis=0).max() == np.ptp(positions[:, 1, 1]) == 0

    first, last = (of(frame) for frame in (frames[0], frames[-1]))
    assert last.structure.fixed == (1, "2 y")
    mass, forces = 3 * DALTON, [frame.get_forces()[1, 2] for frame in frames]
    kick = 0.02 / 2**0.5 / mass
    assert first.velocities() == pytest.approx(np.array([[0, 0, 0], [kick, 0, 1e-3 + kick]]))
    impulse = np.trapezoid(forces, dx=0.5) * ase.units.Bohr / ase.units.Ha
    assert (last.velocities() - first.velocities())[1, 2] == pytest.approx(impulse / mass, rel=1e-4)
    assert np.ptp(energy) < 0.02 * abs(impulse) * 1e-3  # of the work done on the ion


def test_fractional_coordinates_and_a_supercell_are_ases():
    cell = bulk("NiO", "rocksalt", 4.2)
    structure = {
        "unit": "angstrom",
        "cell": cell.cell.tolist(),
        "coordinates": "Fractional",
        "atoms": "\n".join(f"{a.symbol} {a.a} {a.b} {a.c}" for a in cell),
        "repeat": [2, 1, 3],
        "masses": [60, 18],
        "fixed": ["2 z"],
    }
    electrons = {"kpoints": [1, 1, 1], "moments": [2, 0]}
    settings, expected = of(None, structure, electrons), cell.repeat((2, 1, 3))
    found = settings.atoms()
    assert found.symbols == tuple(expected.symbols) and settings.electrons.moments == (2, 0) * 6
    assert found.positions == pytest.approx(expected.positions * ANGSTROM)
    assert found.cell == pytest.approx(expected.cell.array * ANGSTROM)
    assert found.weights.tolist() == [60, 18] * 6 and found.fixed[:, 2].tolist() == [0, 1] * 6
    assert_round_trip(settings)
    opposed = electrons | {"moments": [2, 0, -2, 0] * 3}
    assert of(cell, {"repeat": [2, 1, 3]}, opposed).electrons.magnetization == 0


@pytest.mark.parametrize(
    "overrides, message",
    [
        (["structure.repeat=[2,2]"], "structure.repeat: must be three integers"),
        (["structure.repeat=[20,20,20]"], "structure.repeat: gives 24000 atoms"),
        (["structure.repeat=[2,1,1]", "structure.vacuum=5 bohr"], "structure.repeat: copies"),
        (["structure.coordinates=fractional", "structure.vacuum=5 bohr"], "structure.cell: is"),
    ],
)
def test_a_supercell_that_cannot_be_made_is_refused(tmp_path, overrides, message):
    assert refusal(tmp_path, *overrides).startswith(message)
