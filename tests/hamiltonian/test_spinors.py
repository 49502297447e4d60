"""Spinors against other codes, collinear spin, and what must be conserved."""

import numpy as np
import pytest
from ase import Atoms

import pwtd
from pwtd.errors import InputError
from pwtd.hamiltonian.projectors.spherical_harmonics import angular_momentum
from pwtd.io.input import settings_from_dict
from tests.atoms.pseudo.samples import published_file
from tests.checks.cases import run, warned
from tests.helpers import needs
from tests.magnets import (
    FCC,
    HEXAGONAL,
    THIRDS,
    circular,
    driven,
    frustrated,
    hydrogen_iodide,
    imidogen,
    phosphinidene,
    pulse,
    vector,
    xenon_helide,
)
from tests.systems import reference
from tests.warm import crystal, named

slow = pytest.mark.validation
AXIS = np.array([2, -3, 6]) / 7


def long(*values):
    return pytest.param(*values, marks=slow)


@slow
@pytest.mark.parametrize(
    "name",
    [
        "hydrogen_iodide_spinors",
        "gallium_arsenide_spinors",
        "nickel_spinors",
        "hydrogen_triangle",
        "chromium_triangle",
    ],
)
def test_spinors_agree_with_quantum_espresso(name):
    ours, theirs = run(named(name)).ground_state, reference(name)["quantum_espresso"]
    forces, levels = np.array(ours["forces_ha_per_bohr"]), np.array(ours["eigenvalues_ha"])
    assert ours["total_energy_ha"] == pytest.approx(theirs["total_energy"], abs=5e-5 * len(forces))
    assert np.ptp(levels - theirs["occupied_eigenvalues_at_gamma"]) < 2e-4
    assert abs(forces - forces.mean(axis=0) - theirs["forces"]).max() < 5e-4
    size = theirs.get("absolute_magnetization", 0)
    assert ours["absolute_magnetization"] == pytest.approx(size, abs=1e-3)


@pytest.mark.parametrize("l", range(4))
def test_the_matrices_of_angular_momentum_have_its_algebra(l):
    x, y, z = angular_momentum(l)
    assert x @ y - y @ x == pytest.approx(1j * z, abs=1e-10)
    assert x @ x + y @ y + z @ z == pytest.approx(l * (l + 1) * np.eye(2 * l + 1), abs=1e-10)


@slow
def test_fully_relativistic_psp8_and_upf_twins_split_the_levels_alike():
    def levels(table):
        atom = crystal(["Ga"], [9, 9, 9], [[0, 0, 0]], 25, table, spin_orbit=True, charge=1)
        atom["electrons"]["tolerance"] = 1e-5
        return np.array(run(atom).ground_state["eigenvalues_ha"])

    upf, psp8 = levels("dojo_fr"), levels({"Ga": str(published_file("psp8/Ga.psp8"))})
    assert np.ptp(upf - psp8) < 1e-4
    assert upf[4:10].mean() - upf[:4].mean() == pytest.approx(0.0165, abs=1e-3)  # 3d, 0.45 eV


@pytest.mark.parametrize(
    "xc, axis, keys",
    [
        ("pbe", AXIS, {}),
        long("pbe", np.array([0, 0, -1]), {}),
        long("lda", np.array([0, 1, 0]), {}),
        long("blyp", AXIS, {"temperature": 0.01}),
        long(
            "pbe",
            AXIS,
            {
                "kpoints": [1, 1, 2],
                "table": "dojo",
                "hubbard": {"N": 0.2},
                "density_cutoff": "100 Ha",
            },
        ),
    ],
)
def test_parallel_spinors_are_the_collinear_run(xc, axis, keys):
    def along(moments):
        system = imidogen(xc=xc, moments=moments, **keys)
        settings = driven(system, pulse((1, 0, 1), 8, 0.1), fs=0.1, tolerance=1e-9)
        return run(settings | {"output": {"atom_moments": True}})

    plain, turned = along([2, 0]), along([(2 * axis).tolist(), 0])
    for name in "total_energy_ha", "forces_ha_per_bohr", "absolute_magnetization":
        assert np.allclose(turned.ground_state[name], plain.ground_state[name], 0, 1e-6), name
    levels = sorted(plain.ground_state["eigenvalues_ha"])
    assert turned.ground_state["eigenvalues_ha"] == pytest.approx(levels, abs=1e-6)
    ours, theirs = turned.timeseries, plain.timeseries
    assert np.ptp(theirs["energy_ha"]) > 1e-3
    for name in theirs.keys() & ours.keys() - {"applications", "iterations"}:
        assert ours[name] == pytest.approx(theirs[name], abs=1e-6), name
    assert (
        abs(vector(ours, "magnetization").T - plain.ground_state["magnetization"] * axis).max()
        < 1e-6
    )
    for atom in "moment_1", "moment_2":
        assert vector(ours, atom) == pytest.approx(np.outer(axis, theirs[atom]), abs=1e-6)


def test_spins_at_120_degrees_stay_so_and_lie_below_collinear_ones():
    ground = run(frustrated()).ground_state
    moments = np.array(ground["atom_moments"])
    unit = moments / np.linalg.norm(moments, axis=1, keepdims=True)
    assert unit @ unit.T == pytest.approx(THIRDS @ THIRDS.T, abs=2e-3)
    collinear = run(frustrated(moments=[1, 1, -1])).ground_state
    assert ground["total_energy_ha"] < collinear["total_energy_ha"] - 1e-4


@pytest.mark.parametrize("xc", ["pbe", long("lda")])
def test_without_spin_orbit_coupling_a_pulse_keeps_the_total_spin(xc):
    system = frustrated(xc=xc)
    system["structure"]["atoms"] += "\nH 0.3 0 2.6"
    system["electrons"]["moments"] += [[0, 0, 1]]
    settings = driven(system, pulse((1, 0.5, 0.5), 6), scheme="pt-cn", step=0.01)
    series = run(settings | {"output": {"atom_moments": True}}).timeseries
    assert np.ptp(vector(series, "magnetization"), axis=1).max() < 1e-5
    assert np.ptp(vector(series, "moment_1"), axis=1).max() > 1e-2


def test_with_spin_orbit_coupling_circular_light_makes_a_spin_along_its_way():
    def spin(**keys):
        return vector(run(driven(xenon_helide(**keys), circular())).timeseries, "magnetization")

    coupled, free = spin(), spin(spin_orbit=False, moments=[[0, 0, 0]] * 2)
    assert abs(coupled[2]).max() > 1e-4 and abs(free).max() < 1e-5


PULSED = {
    "spin-orbit": (hydrogen_iodide(), pulse((1, 0, 1))),
    "spin-orbit in a crystal": (xenon_helide(), circular()),
    "non-collinear": (frustrated(), pulse((1, 0.5, 0))),
    "U": (frustrated("dojo", moments=[1, 1, -1], hubbard={"H": 0.2}), pulse((1, 0, 1))),
    "U in a crystal": (xenon_helide(spin_orbit=False, hubbard={"Xe": 0.2}), circular()),
    "U and spin-orbit": (xenon_helide(hubbard={"Xe": 0.2}), circular()),
}


@slow
@pytest.mark.parametrize("name", PULSED)
def test_the_energy_gained_is_the_work_done_and_long_steps_follow_runge_kutta(name):
    long_steps = run(driven(*PULSED[name]))
    short_steps = run(driven(*PULSED[name], step=0.001, scheme="s-rk4")).timeseries
    ours, figures = long_steps.timeseries, long_steps.summary["propagation"]
    gain = ours["energy_ha"][-1] - ours["energy_ha"][0]
    assert gain > 1e-4 and gain == pytest.approx(figures["field_work_ha"], rel=0.01)
    for column in {"dipole_x_au", "current_x_au", "energy_ha"} & ours.keys():
        theirs = short_steps[column][::20]
        assert ours[column] == pytest.approx(theirs, abs=0.005 * np.ptp(theirs)), column


def screw(**electrons):
    """An axis of order 3 with a translation, and no inversion."""
    cell = HEXAGONAL * [10, 10, 12]
    positions = np.array([[0.42, 0, 1 / 3], [0, 0.42, 2 / 3], [0.58, 0.58, 0]]) @ cell
    keys = {"spin_orbit": True, "kpoints": [3, 3, 2]} | electrons
    return crystal(["Xe"] * 3, cell, positions, 2.3, "dojo_fr", **keys)


def phosphorus(moment, **electrons):
    """Atoms far apart, each with three parallel spins."""
    keys = {"moments": [moment], "kpoints": [2, 2, 2]} | electrons
    return crystal("P", 13 * FCC, [[0, 0, 0]], 4, "dojo_fr", **keys)


def triangles(**electrons):
    """Spins at 120 degrees, which only spin-orbit coupling lets an operation turn."""
    keys = {"moments": THIRDS.tolist(), "kpoints": [2, 2, 1], "spin_orbit": True} | electrons
    return crystal("HHH", HEXAGONAL * [9, 9, 6], 2.3 * THIRDS, 3, "dojo_fr", **keys)


SYMMETRIC = [
    pytest.param(xenon_helide(hubbard={"Xe": 0.2}), pulse((1, 1, 1)), marks=needs("hubbard")),
    long(xenon_helide(kpoints=[3, 3, 3]), pulse((1, 0, 0))),
    long(xenon_helide(kpoints=[3, 3, 3], temperature=0.04), pulse((1, 1, 0))),
    long(xenon_helide(spin_orbit=False, moments=[[0, 0, 0]] * 2), pulse((1, 0, 0))),
    long(screw(hubbard={"Xe": 0.1}), pulse((0, 0, 1))),
    long(screw(spin_orbit=False, hubbard={"Xe": 0.1}), pulse((0, 0, 1))),
    long(phosphorus([0, 0, 3], spin_orbit=True, hubbard={"P": 0.1}), pulse((0, 0, 1))),
    long(phosphorus([1.7, 1.7, 1.7], spin_orbit=True), pulse((1, 1, 1))),
    long(phosphorus([1, 2, 2], hubbard={"P": 0.1}), pulse((1, 0, 0))),
    long(triangles(hubbard={"H": 0.1}), pulse((0, 0, 1))),
]


@pytest.mark.parametrize("system, field", SYMMETRIC)
def test_symmetry_changes_nothing(system, field):
    settings = driven(system, field, fs=0.12, tolerance=1e-8)
    fewer = run(settings)
    every = run(settings | {"electrons": system["electrons"] | {"symmetry": False}})
    counts = [each.summary["resources"]["kpoints_propagated"] for each in (fewer, every)]
    assert counts[0] < counts[1]
    ours, theirs = fewer.timeseries, every.timeseries
    assert ours["energy_ha"] == pytest.approx(theirs["energy_ha"], abs=1e-6)
    current = vector(theirs, "current", "_au")
    assert vector(ours, "current", "_au") == pytest.approx(current, abs=1e-4 * abs(current).max())
    if "magnetization_x" in ours and system["electrons"].get("spin_orbit"):
        spin = vector(theirs, "magnetization")
        assert vector(ours, "magnetization") == pytest.approx(
            spin, abs=1e-3 * abs(spin).max() + 1e-6
        )


@pytest.mark.parametrize(
    "settings, message",
    [
        (hydrogen_iodide(pseudopotentials="dojo"), 'spin_orbit: needs fully rel.*"dojo_fr"'),
        (hydrogen_iodide(magnetization=2), "magnetization: cannot be held with spinors"),
        (hydrogen_iodide(charge=1), r"moments: an odd number of electrons \(7\) has a spin"),
        pytest.param(
            hydrogen_iodide(xc="pbe0"),
            "xc: spinors take an LDA or a GGA",
            marks=needs("exact_exchange"),
        ),
        pytest.param(
            frustrated(xc="r2scan"), "xc: spinors take an LDA or a GGA", marks=needs("mgga")
        ),
        (frustrated(projectors="grid"), 'projectors: .* need "planewaves"'),
        (frustrated(moments=[[1, 0], 1, 1]), "moments: must be three numbers, but has 2"),
        (frustrated(moments=[[1, 0, 0]]), "moments: has 1 entries for 3 atoms"),
        (frustrated(moments=[[1, 1, 0], 0, 0]), "moments: 1.41421 is too large: atom 1"),
        (frustrated(temperature=0.01, bands=3), "bands: 3 is too few, since the electrons fill 3"),
        (imidogen() | {"output": {"atom_moments": True}}, "atom_moments: needs spin"),
        (
            driven(
                frustrated(),
                {"kind": "kick", "strength": "1e-3 1/bohr", "direction": "x", "triplet": True},
            ),
            "field.0.triplet: pushes two spins apart",
        ),
    ],
)
def test_what_spinors_cannot_do_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        pwtd.run(settings)


@pytest.mark.parametrize("keys", [{}, {"temperature": 0.005}], ids=["cold", "warm"])
def test_with_the_coupling_a_triplets_spin_turns_across_its_bond(keys):
    """Its zero-field splitting D is positive, as measured. The core's ripples dip below zero."""
    ground = run(phosphinidene([0.6, 1.2, 1.2], **keys)).ground_state
    across = run(phosphinidene([0.9, 1.8, 0], **keys)).ground_state
    assert ground["magnetization_vector"] == pytest.approx([0.894, 1.789, 0], abs=5e-3)
    assert ground["total_energy_ha"] == pytest.approx(across["total_energy_ha"], abs=1e-8)


def test_a_search_that_fails_with_the_coupling_points_to_the_spins_direction():
    with pytest.raises(pwtd.ConvergenceError, match="moments along an axis of symmetry"):
        run(frustrated("dojo_fr", spin_orbit=True, max_iterations=2))


def test_spin_orbit_coupling_brings_its_own_table_and_the_atoms_vectors():
    atoms = Atoms("H3", 2 * THIRDS, cell=[7, 7, 6], magmoms=THIRDS)
    settings = settings_from_dict(
        {"electrons": {"cutoff": "3 Ha", "spin_orbit": True}}, atoms=atoms
    )
    assert settings.electrons.pseudopotentials == "dojo_fr"
    assert np.allclose(settings.electrons.moments, THIRDS)
    assert settings_from_dict(settings.as_input()).physics() == settings.physics()


def test_a_heavy_atom_with_a_scalar_file_draws_a_warning():
    files = {"I": str(published_file("dojo/I.upf")), "H": str(published_file("dojo_fr/H.upf"))}
    result = run(hydrogen_iodide(pseudopotentials=files, tolerance=1e-3))
    assert "that of I is not fully relativistic" in warned(result)
