"""Each of meta-GGAs, feedback and slabs with spin or a temperature, however the run is made."""

import json
from functools import cache

import numpy as np
import pytest

from tests.checks.cases import run, warned
from tests.coupling.test_slab import boron_nitride
from tests.helpers import read_timeseries, run_python
from tests.observables.cases import FCC, driven, pulse, silicon
from tests.warm import crystal

FEATURES = {  # the keys of [electrons], and those of [propagation]
    "r2scan": ({"xc": "r2scan"}, {}),
    "tb-mbj": ({"xc": "tb-mbj"}, {}),
    "induced": ({}, {"induced_field": True}),
    "lrc": ({}, {"lrc": 0.3}),
    "slab": ({}, {}),
}
LAYOUTS = {
    "kpoints": (2, {"kpoint_groups": 2}),
    "bands": (2, {"kpoint_groups": 1, "band_groups": 2}),
    "planewaves": (2, {"kpoint_groups": 1, "band_groups": 1}),
    "mixed": (4, {"kpoint_groups": 1, "band_groups": 2, "fft": "fftw"}),
}
pytestmark = [
    pytest.mark.validation,
    pytest.mark.parametrize("feature", FEATURES),
    pytest.mark.parametrize("filling", ["spin", "warm"]),
]


def case(feature, filling, symmetry=True, **propagation):
    """The crystals have a gap, as the kernel needs."""
    electrons, steps = FEATURES[feature]
    electrons = electrons | {"symmetry": symmetry}
    if feature == "slab":
        keys = {"magnetization": 2} if filling == "spin" else {}
        system = boron_nitride(24, 6, 0.3, temperature=0.03, **keys, **electrons)
    elif filling == "spin":
        system = crystal(
            "N", 0.7 * FCC, [[0, 0, 0]], 8, "sg15", kpoints=[2, 2, 2], magnetization=3, **electrons
        )
    else:
        system = silicon(temperature=0.002 if feature == "lrc" else 0.03, **electrons)
    settings = driven(system, [pulse(12, 2, 0.3)], 0.01, 0.3, scheme="pt-gl4", **steps)
    settings["propagation"] |= propagation
    return settings


@cache
def serial(feature, filling):
    return run(case(feature, filling))


def assert_follows(series, known, share):
    from scipy.interpolate import CubicSpline

    assert series["time_fs"][-1] == pytest.approx(0.3)
    for name in {"current_z_au", "polarization_z_au", "energy_ha"} & known.keys():
        expected = CubicSpline(known["time_fs"], known[name])(series["time_fs"])
        print(name, abs(series[name] - expected).max() / np.ptp(expected))
        assert series[name] == pytest.approx(expected, abs=share * np.ptp(expected)), name


def test_symmetry_changes_nothing(feature, filling):
    fewer, every = serial(feature, filling), run(case(feature, filling, symmetry=False))
    counts = [each.summary["resources"]["kpoints_propagated"] for each in (fewer, every)]
    assert counts[0] < counts[1] and "the work" not in warned(fewer)
    assert_follows(every.timeseries, fewer.timeseries, 1e-3)


def test_automatic_steps_follow_short_ones_across_a_restart(feature, filling, tmp_path):
    settings = case(feature, filling, step="auto", accuracy=1e-4)
    run(settings, output=tmp_path, callback=lambda step: step.index == 4 and step.stop())
    ours = run(settings, output=tmp_path, restart=True).timeseries
    print(len(ours["time_fs"]))
    assert_follows(ours, serial(feature, filling).timeseries, 5e-3)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_layout_starts_a_run_and_restarts_it(feature, filling, layout, tmp_path):
    ranks, keys = LAYOUTS[layout]
    script = """import json, sys, pwtd
settings, folder = json.loads(sys.argv[1]), sys.argv[2]
pwtd.run(settings, output=folder, callback=lambda step: step.index == 12 and step.stop())
pwtd.run(settings, output=folder, restart=True)"""
    settings = json.dumps(case(feature, filling) | {"parallel": keys})
    done = run_python(["-c", script, settings, tmp_path], ranks, timeout=600)
    assert done.returncode == 0, done.stderr
    assert_follows(read_timeseries(tmp_path), serial(feature, filling).timeseries, 1e-3)
