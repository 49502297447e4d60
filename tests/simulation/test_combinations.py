"""Every pair of features does what the table in docs/reference/combinations.md says."""

import json
import re
import shutil
import zlib
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest

from pwtd.analysis import photoelectrons
from pwtd.analysis.cube_plane import read_cube
from pwtd.errors import InputError
from pwtd.io.input import settings_from_dict
from tests.checks.cases import run
from tests.helpers import ROOT, has, read_timeseries, run_python
from tests.magnets import pulse, vector
from tests.reduced_cases import changed
from tests.warm import crystal

KPOINTS = {"kpoints": [3, 2, 1], "symmetry": False}
FEATURES = {  # the keys of [electrons], and those of [propagation]
    "length gauge": ({}, {"gauge": "length"}),
    "velocity gauge": ({}, {"gauge": "velocity"}),
    "explicit schemes": ({}, {}),
    "implicit schemes": ({}, {}),
    "automatic steps": ({}, {"step": "auto", "accuracy": 1e-4}),
    "k-points": (KPOINTS, {}),
    "symmetry": (KPOINTS, {}),
    "collinear spin": ({"magnetization": 1}, {}),
    "non-collinear spin": ({"moments": [[0, 0, 0], [0, 0, 0], [0.6, 0, 0.8]]}, {}),
    "spin-orbit coupling": ({"spin_orbit": True}, {}),
    "temperature": ({"temperature": 0.04}, {}),
    "hybrids": ({"xc": "pbe0"}, {}),
    "meta-GGAs": ({"xc": "r2scan"}, {}),
    "TB-mBJ": (KPOINTS | {"xc": "tb-mbj", "mbj_c": 1.1}, {}),
    "Hubbard U": ({"hubbard": {"H": 0.15}}, {}),
    "absorber": ({}, {}),
    "moving ions": ({}, {"ions": "ehrenfest"}),
    "periodic kernel": ({"coulomb": "periodic"}, {}),
    "isolated kernel": ({"coulomb": "isolated"}, {}),
    "slab kernel": (KPOINTS | {"coulomb": "slab"}, {}),
    "induced field": (KPOINTS, {"induced_field": True}),
    "long-range kernel": (KPOINTS, {"lrc": 0.3}),
    "reduced basis": (KPOINTS, {"basis": "reduced"}),
    "ADSIC": ({"self_interaction": "adsic"}, {}),
    "LB94": ({"xc": "lb94"}, {}),
    "initial state": ({}, {}),
    "photoelectrons": ({}, {}),
    "magnetic dipole": ({}, {}),
    "induced density": ({}, {}),
    "static field": ({}, {}),
    "frozen potential": ({}, {"potential": "frozen"}),
    "scissor": (KPOINTS | {"scissor": "2 eV"}, {}),
    "thin film": (KPOINTS, {}),
    "thick film": (KPOINTS, {}),
}
FILMS = {"thin film": {"thickness": "0.5 nm"}, "thick film": {"thickness": "15 nm", "cells": 2}}
PULSE, END = 0.08, 0.14  # fs
PAGE = (ROOT / "docs/reference/combinations.md").read_text()
ROWS = [re.split(r" *\| *", row) for row in re.findall(r"(?m)^\| \d+ \| (.*) \|$", PAGE)]
TABLE = {(a[0], b[0]): b[1 + ROWS.index(a)] for a, b in combinations(ROWS, 2)}
KEYS = {
    letter: re.findall("`(.*?)`", keys)
    for letter, keys in re.findall(r"(?m)^\| ([a-z]) \|(.*?)\|", PAGE)
}
TERMS = {"hybrids": "exact_exchange", "meta-GGAs": "mgga", "TB-mBJ": "mgga", "Hubbard U": "hubbard"}
DELETED = {feature for feature, term in TERMS.items() if not has(term)}
PRESENT = {pair: mark for pair, mark in TABLE.items() if DELETED.isdisjoint(pair)}
WORKING = [pair for pair, mark in PRESENT.items() if mark == "✓"]
RESTART = """import json, sys, warnings, pwtd
warnings.simplefilter("ignore")
for folder, settings in json.load(open(sys.argv[1])).items():
    print(folder, file=sys.stderr)
    pwtd.run(settings, output=folder, restart=True)"""


def chance(pair):
    return np.random.default_rng(zlib.crc32(" ".join(pair).encode()))


def case(pair):
    """A hydrogen molecule, with a third atom to carry a spin and with iodine for the coupling."""
    random = chance(pair)
    electrons, steps = (FEATURES[pair[0]][n] | FEATURES[pair[1]][n] for n in (0, 1))
    symbols, bond = ["H", "H", "H"][: 3 if re.search("collinear", "".join(pair)) else 2], 1.5
    if "spin-orbit coupling" in pair:
        symbols[0], bond = "I", 3
    positions = np.array([[0, 0, 0], [0, 0, bond], [0, 3.5, 0.5]])[: len(symbols)]
    positions[:, 1:] += random.uniform(-0.1, 0.1, (len(symbols), 2))  # the mirror in x stays
    if "static field" in pair and "kpoints" in electrons:
        electrons.setdefault("coulomb", "slab")
    is_layer = electrons.get("coulomb") == "slab"
    cell = [7, 8, 24 if is_layer else 7.5] if "kpoints" in electrons else [10, 13, 12]
    if "photoelectrons" in pair and "kpoints" not in electrons:
        cell = [17, 17, 17]
    if "symmetry" in pair:
        electrons["symmetry"] = True
    if {"ADSIC", "LB94"} & set(pair):
        electrons.setdefault("coulomb", "isolated")
    if pair == ("hybrids", "meta-GGAs"):
        electrons["xc"] = "hyb_mgga_xc_tpssh"
    if pair == ("temperature", "long-range kernel"):
        electrons["temperature"] = 0.02
    # Too far from the planewaves, a lone orbital's tau falls below its least and is clamped.
    cutoff = 10 if pair == ("meta-GGAs", "reduced basis") else 2.5
    system = crystal(symbols, cell, positions, cutoff, "dojo_fr", **electrons)
    scheme, step = random.choice(["pt-cn", "pt-gl4"]), "0.005 fs"
    step = "0.002 fs" if "thick film" in pair else step  # whose light must be resolved too
    if "explicit schemes" in pair:
        scheme, step = random.choice(["s-rk4", "pt-rk4"]), "0.002 fs"
    elif "implicit schemes" in pair and "automatic steps" not in pair:
        scheme = random.choice(["pt-cn", "pt-gl2", "pt-gl4", "s-gl2"])
    system["propagation"] = {"scheme": str(scheme), "step": step, "duration": f"{END} fs"} | steps
    if {"absorber", "photoelectrons"} & set(pair):
        system["absorber"] = {"width": "2.5 bohr"}
    if "photoelectrons" in pair:
        system["photoelectrons"] = {"max_energy": "25 eV"}
    system["output"] = {"magnetic_dipole": "magnetic dipole" in pair}
    if "induced density" in pair:
        system["output"]["induced_density"] = ["40 eV"]
    if "initial state" in pair:
        spin = {"spin": "up"} if "collinear spin" in pair else {}
        system["initial_state"] = [{"from": 1, "to": "lumo", "electrons": 0.2} | spin]
    if "moving ions" in pair:
        velocities = random.uniform(-5e-3, 5e-3, positions.shape).tolist()
        system["structure"] |= {"velocities": velocities, "velocity_unit": "au"}
    system["field"] = [pulse((0, 0.6, 0.8), 6, PULSE)]
    for name in FILMS.keys() & pair:
        system["film"] = {} if is_layer and name == "thin film" else FILMS[name]
        system["field"] = [pulse((0, 1, 0), 6, PULSE)] if is_layer else system["field"]
    if "static field" in pair:
        system["field"].append({"kind": "static", "strength": "0.004 au", "direction": "z"})
    return system


def test_the_table_has_every_feature_and_a_reason_for_each_letter():
    assert [row[0] for row in ROWS] == list(FEATURES)
    assert set(TABLE.values()) == {"✓", "\N{EN DASH}", *KEYS}


def test_a_pair_is_refused_for_its_reason_or_accepted_as_the_input_is_read():
    for pair, mark in PRESENT.items():
        if mark in KEYS:
            with pytest.raises(InputError, match=f"settings: ({'|'.join(KEYS[mark])}): "):
                settings_from_dict(case(pair))
        elif mark == "✓":
            settings_from_dict(case(pair))


@pytest.mark.parametrize("scheme", ["s-rk4", "pt-rk4"])
def test_an_explicit_scheme_takes_single_precision_when_asked(scheme):
    settings = case(("length gauge", "explicit schemes"))
    single, double = (
        run(settings | {"propagation": settings["propagation"] | keys}).timeseries["dipole_z_au"]
        for keys in ({"scheme": scheme, "precision": "single"}, {"scheme": scheme})
    )
    assert 0 < abs(single - double).max() < 1e-4 * np.ptp(double)


def assert_conserves(pair, series):
    electrons, energy = series["electrons"], series["energy_ha"]
    if {"absorber", "photoelectrons"} & set(pair):
        assert np.diff(electrons).max() < 1e-6, pair
        assert "photoelectrons" in pair or electrons[-1] < electrons[0] - 1e-5, pair
        return
    assert electrons == pytest.approx(round(electrons[0]), abs=1e-5), pair
    assert abs(gain := energy[-1] - energy[0]) > 2e-4, pair
    if not {"TB-mBJ", "LB94", *FILMS} & set(pair):
        assert np.ptp(energy[series["time_fs"] >= PULSE]) < 0.01 * abs(gain), pair
    if "non-collinear spin" in pair and "spin-orbit coupling" not in pair:
        assert np.ptp(vector(series, "magnetization"), axis=1).max() < 1e-5, pair


def products(pair, folder):
    """What its features give besides the time series."""
    if "photoelectrons" in pair:
        yield photoelectrons(folder).tables[""]["electrons_per_ev"]
    if "magnetic dipole" in pair:
        yield np.array([read_timeseries(folder)[f"magnetic_dipole_{a}_au"][-1] for a in "xyz"])
    if "induced density" in pair:
        yield read_cube(Path(folder) / "induced_density_real_40ev.cube")["data"]


def batches():
    """Each takes one start of the ranks."""
    yield pytest.param([WORKING[i] for i in chance([]).choice(len(WORKING), 3)], id="a few")
    for name in FEATURES:
        if pairs := [pair for pair in WORKING if pair[1] == name]:
            yield pytest.param(pairs, id=name, marks=pytest.mark.validation)


@pytest.mark.parametrize("pairs", list(batches()))
def test_pairs_conserve_what_they_should_and_restart_on_another_layout(pairs, tmp_path):
    jobs, serial = {}, []
    for pair in pairs:
        settings, own = case(pair), tmp_path / " and ".join(pair)
        if "induced density" in pair:  # whose window needs the whole duration from the start
            run(settings, output=own, callback=lambda s: s.values["time_fs"] > 0.05 and s.stop())
        else:
            run(changed(settings, propagation={"duration": "0.06 fs"}), output=own)
        layouts = [{"kpoint_groups": 1, "band_groups": groups} for groups in (1, 2)]
        layouts += [{"kpoint_groups": 2}] * ("kpoints" in settings["electrons"])
        layout = chance(pair).choice(layouts)
        jobs[str(shutil.copytree(own, f"{own} on ranks"))] = settings | {"parallel": layout}
        serial.append(result := run(settings, output=own, restart=True))
        assert_conserves(pair, result.timeseries)
        if FILMS.keys() & pair:  # which give off light after the pulse too
            mismatch = result.summary["propagation"].get("energy_mismatch_ha", 0)
            assert mismatch < 0.03 * np.ptp(result.timeseries["energy_ha"]), pair
        if "symmetry" in pair:
            assert result.summary["resources"]["kpoints_propagated"] < 6, pair
    (tmp_path / "jobs.json").write_text(json.dumps(jobs))
    done = run_python(["-c", RESTART, tmp_path / "jobs.json"], 2, timeout=900)
    assert done.returncode == 0, done.stderr
    for pair, folder, result in zip(pairs, jobs, serial, strict=True):
        ours, theirs = read_timeseries(folder), result.timeseries
        assert_conserves(pair, ours)
        for a, b in zip(products(pair, folder), products(pair, result.folder), strict=True):
            assert abs(a - b).max() < 0.02 * abs(b).max(), pair
        for name in {"dipole_z_au", "current_z_au", "energy_ha"} & ours.keys():
            assert abs(ours[name][-1] - theirs[name][-1]) < 2e-3 * np.ptp(theirs[name]), (
                pair,
                name,
            )
