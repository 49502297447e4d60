"""Almost symmetric crystals: their group, their atoms, their grid and their checkpoints."""

import shutil
from itertools import product

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, graphene
from ase.spacegroup import crystal

import pwtd
from pwtd.atoms.symmetry import Symmetry
from pwtd.io.input import settings_from_dict
from pwtd.simulation import crystal_symmetry as placement
from pwtd.simulation.api import check
from pwtd.simulation.reopen import reopened
from pwtd.units import ANGSTROM
from tests.helpers import ROOT, read_results
from tests.simulation.cases import assert_same_series, settings, stop_at

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")

SILICON = bulk("Si", a=10.26 / ANGSTROM)
FIXTURE = ROOT / "tests" / "data" / "checkpoint_rounded_crystal"
CASE = (FIXTURE / "case.in").read_text()


def of(atoms, **electrons):
    keys = {"cutoff": "16 Ha", "kpoints": [4, 4, 4]} | electrons
    return settings_from_dict({"electrons": keys}, atoms=atoms)


def displaced(atoms, step, which=slice(None)):
    atoms = atoms.copy()
    atoms.positions[which] += step
    return atoms


def rounded(atoms):
    fractions, cell = atoms.get_scaled_positions().round(4), atoms.cell.array.round(4)
    return Atoms(atoms.symbols, scaled_positions=fractions, cell=cell, pbc=True)


def used(found):
    return Symmetry.of(found.structure, found.fft_grid)


def hexagonal(symbols, sites, group, a, c):
    return crystal(symbols, sites, spacegroup=group, cellpar=[a, a, c, 90, 90, 120])


ROUNDED = {
    "wurtzite": (bulk("ZnO", "wurtzite", a=3.2495, c=5.2069, u=0.3825), 186, 12),
    "layer": (graphene("BN", a=2.504, vacuum=7), 187, 12),
    "screw": (
        hexagonal("SiO", [(0.46973, 0, 2 / 3), (0.41354, 0.26691, 0.78577)], 154, 4.916, 5.4),
        154,
        6,
    ),
    "long": (
        hexagonal("BiSe2", [(0, 0, 0.40083), (0, 0, 0), (0, 0, 0.21174)], 166, 4.143, 28.64),
        166,
        12,
    ),
    "supercell": (SILICON.repeat(3), 227, 48),
}


@pytest.mark.parametrize("atoms, number, operations", ROUNDED.values(), ids=ROUNDED)
def test_four_digits_are_enough_for_the_whole_group(atoms, number, operations):
    found, exact = of(rounded(atoms)).crystal(), of(atoms).crystal()
    symmetry = used(found)
    assert (found.number, len(symmetry.rotations)) == (number, operations)
    assert abs(symmetry.cartesian @ symmetry.cartesian.mT - np.eye(3)).max() < 1e-12
    x = found.structure.fractional
    for w, shift, images in zip(
        symmetry.rotations, symmetry.translations, symmetry.images, strict=True
    ):
        offsets = x @ w.T + shift - x[images]
        assert abs(offsets - np.rint(offsets)).max() < 1e-12
    for axis in np.eye(3)[:, None]:
        assert len(symmetry.in_field(axis).rotations) == len(used(exact).in_field(axis).rotations)


@pytest.mark.parametrize("direction, number", [([1, 0, 0], 74), (np.ones(3) / np.sqrt(3), 166)])
def test_a_deliberate_displacement_is_kept_unless_the_tolerance_covers_it(direction, number):
    atoms = displaced(SILICON, 0.005 * np.array(direction), 1)
    found = of(atoms).crystal()
    assert found.number == number
    assert found.structure.positions / ANGSTROM == pytest.approx(atoms.positions, abs=1e-10)
    assert of(atoms, symmetry_tolerance="0.01 angstrom").crystal().number == 227


@pytest.mark.parametrize("bohr", [0.9e-5, 1.2e-5, 1.6e-5, 0.123])
@pytest.mark.parametrize("direction", [[1, 0, 0], [1, 0.5, 0.2]])
def test_the_operations_that_fit_a_grid_or_a_field_are_a_group(bohr, direction):
    step = bohr * np.array(direction)
    shifted = Symmetry.of(of(displaced(SILICON, step / ANGSTROM)).atoms(), (16, 16, 16))
    tilted = Symmetry.of(of(SILICON).atoms()).in_field(np.array([[1, 1, 1] + 0.7 * step]))
    for symmetry in (shifted, tilted):
        members = {w.tobytes() for w in symmetry.rotations}
        assert {(a @ b).tobytes() for a, b in product(symmetry.rotations, repeat=2)} == members


@pytest.mark.parametrize("tolerance, kpoints", [(None, 3), ("0 bohr", 4)])
def test_a_tiny_shift_of_all_atoms_changes_nothing(tolerance, kpoints):
    keys = {"cutoff": "2.9 Ha", "kpoints": [2, 2, 2], "symmetry_tolerance": tolerance}
    shifted = pwtd.run({"electrons": keys}, displaced(SILICON, [1.2e-5 / ANGSTROM, 0, 0]))
    ours, exact = shifted.ground_state, pwtd.run({"electrons": keys}, SILICON).ground_state
    assert ours["total_energy_ha"] == pytest.approx(exact["total_energy_ha"], abs=1e-8)
    assert abs(np.array(ours["forces_ha_per_bohr"])).max() < 1e-6
    assert ours["space_group"] == 227
    assert shifted.summary["resources"]["kpoints_propagated"] == kpoints


def test_the_log_gives_the_group_and_the_move(capsys):
    for keys in ({}, {"symmetry": False}):
        check(of(displaced(SILICON, [4e-4, 0, 0], 1), **keys))
    check(of(displaced(SILICON, [0.123, 0, 0])))
    text = capsys.readouterr().out
    assert "space group 227 (Fd-3m), after moving atoms by up to 4.0e-04 angstrom" in text
    assert text.count("space group 227 (Fd-3m), with the atoms as given") == 2
    assert text.count("8 of its 48 operations fit the FFT grid: more may with the origin") == 1


@pytest.mark.parametrize("cutoff, size", [(10, 24), (14, 32), (16, 32), (22, 32), (40, 48)])
def test_silicons_grid_keeps_its_quarter_translations(cutoff, size):
    found = of(SILICON, cutoff=f"{cutoff} Ha").crystal()
    assert found.fft_grid == (size,) * 3
    assert len(used(found).rotations) == 48


def test_the_grid_grows_only_where_that_spares_kpoints():
    assert of(SILICON, kpoints=[1, 1, 1]).crystal().fft_grid == (27,) * 3
    assert of(SILICON, kpoints=[2, 2, 2]).crystal().fft_grid == (27,) * 3
    assert of(bulk("SiC", "zincblende", a=5.43)).crystal().fft_grid == (27,) * 3
    assert of(SILICON, moments=[1, -1]).crystal().fft_grid == (27,) * 3
    assert of(SILICON, symmetry=False).crystal().fft_grid == (32,) * 3


def test_an_older_checkpoint_goes_on_with_its_own_atoms_and_grid(tmp_path):
    (out := tmp_path / "out").mkdir()
    shutil.copy(FIXTURE / "checkpoint.h5", out)
    case = settings(tmp_path, CASE)
    assert (case.crystal().number, case.crystal().fft_grid) == (227, (12, 12, 12))
    result = pwtd.run(case, output=out, restart=True)
    assert_same_series(out, FIXTURE, 1e-9)
    assert result.ground_state["fft_grid"] == [9, 9, 9]
    assert "positions_bohr" not in result.ground_state
    seeded = settings(tmp_path, CASE, f"output.ground_state={out}")
    pwtd.run(seeded, output=tmp_path / "seeded")
    assert_same_series(tmp_path / "seeded", FIXTURE, 1e-9)
    sections = {key: read_results(out)["input"][key] for key in ("structure", "electrons")}
    with reopened(out, sections) as (system, _):
        assert system.sizes.fft_grid == (9, 9, 9)
        assert system.engine.structure.positions[1].tolist() == [2.566] * 3


def test_moved_atoms_stay_moved_through_restarts_that_would_not_move_them(tmp_path):
    out, whole = tmp_path / "out", tmp_path / "whole"
    exact = pwtd.run(settings(tmp_path, CASE.replace("2.566", "2.565")), output=whole)
    assert "positions_bohr" not in exact.ground_state
    pwtd.run(settings(tmp_path, CASE, "output.walltime=1e-6 s"), output=out)
    assert "ground_state" not in read_results(out)
    without = settings(tmp_path, CASE, "electrons.symmetry=false")
    result = pwtd.run(without, output=out, restart=True, callback=stop_at(2))
    assert not any("tolerance" in doubt for doubt in result.summary["warnings"])
    strict = settings(tmp_path, CASE, "electrons.symmetry_tolerance=0 bohr")
    result = pwtd.run(strict, output=out, restart=True)
    assert any("atoms were moved by 9.2e-04" in doubt for doubt in result.summary["warnings"])
    assert result.ground_state["positions_bohr"][1] == pytest.approx([2.565] * 3, abs=1e-10)
    assert_same_series(out, whole)


def test_an_older_ground_state_that_was_averaged_over_no_group_is_called_wrong():
    for bohr, is_wrong in ((1.2e-5, True), (1e-3, False), (0, False)):
        case = of(displaced(SILICON, [bohr / ANGSTROM, 0, 0]), cutoff="6 Ha")
        assert bool(placement.faults(case, {"fft_grid": [16, 16, 16]})) == is_wrong
