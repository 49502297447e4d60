"""One command for a scan of delays."""

import warnings

import numpy as np
import pytest

import pwtd
from pwtd.analysis import polarizability, read_run, transient_absorption
from pwtd.units import ANGSTROM, EV, FS, SPEED_OF_LIGHT
from tests.checks.cases import run
from tests.helpers import read_results, run_pwtd
from tests.observables.cases import KINDS, as_toml, driven, hydrogen, kick, pulse

slow = pytest.mark.validation
DELAYS = ["0.1 fs", "0.037 fs", "-0.1 fs"]  # on a step, between two, and at t = 0


def scan(settings, folder, delays=DELAYS, **options):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return pwtd.pump_probe(settings, delays, output=folder, **options)


def pumped(system, volts, probe=None, fs=0.3, **keys):
    return driven(system, [pulse(10, volts, 0.2), probe or kick(0.005)], 0.02, fs, **keys)


@pytest.mark.parametrize(
    "kind, probe, keys",
    [
        ("molecule", kick(0.001), {}),
        pytest.param("molecule", kick(0.001), {"fs": 4}, marks=slow),
        pytest.param("molecule", kick(triplet=True), {"scheme": "pt-gl4"}, marks=slow),
        pytest.param("crystal", kick(0.001, direction=[1, 2, 0]), {"fs": 4}, marks=slow),
        pytest.param("metal", kick(0.001), {"fs": 4}, marks=slow),
    ],
)
def test_a_pump_of_no_strength_gives_no_transient(kind, probe, keys, tmp_path):
    assert scan(pumped(KINDS[kind](), 0, probe, **keys), tmp_path)
    print(found := transient_absorption(tmp_path).summary)
    assert found["largest_change_over_peak"] < 1e-3


def test_a_branch_is_the_run_from_the_start_less_the_pump_alone(tmp_path):
    assert scan(pumped(hydrogen(), 3, output={"populations": True}), tmp_path / "scan", DELAYS[:2])
    table = transient_absorption(tmp_path / "scan").tables[""]
    for delay in (0.1, 0.037):
        both, alone = (
            run(
                pumped(hydrogen(), 3, kick(strength, 0.1 + delay), 0.4 + delay, tolerance=1e-9)
            ).timeseries
            for strength in (0.005, 0)
        )
        rows = np.isclose(table["delay_fs"], delay)
        t, w = both["time_fs"][-16:] * FS, table["energy_ev"][rows] * EV
        dipole = (both["dipole_z_au"] - alone["dipole_z_au"])[-16:]
        alpha = polarizability(t - t[0], dipole, 0.005, w, midpoint=True)
        expected = 4 * np.pi * w / SPEED_OF_LIGHT * alpha.imag / ANGSTROM**2
        change = abs(table["cross_section_change_angstrom2"][rows]).max()
        assert change > 0.01 * expected.max()
        assert table["cross_section_angstrom2"][rows] == pytest.approx(expected, abs=0.02 * change)
    assert "Propagation from t = 0.18 fs" in (tmp_path / "scan/delay_0.1fs/run.log").read_text()
    assert read_run(tmp_path / "scan/delay_0.1fs").samples("populations")["time_fs"][0] == 0


@slow
def test_it_gets_on_however_often_it_is_stopped_and_takes_new_delays(tmp_path):
    settings = pumped(hydrogen(), 3, fs=0.16, ions="ehrenfest")
    scan(settings, tmp_path / "whole")
    hurried = settings | {"output": {"walltime": "1e-6 s"}}
    calls = next(n for n in range(80) if scan(hurried, tmp_path / "parts", DELAYS[:2]))
    assert calls > 20 and scan(settings, tmp_path / "parts")
    ours, whole = (transient_absorption(tmp_path / x).tables[""] for x in ("parts", "whole"))
    change = whole["cross_section_change_angstrom2"]
    assert ours["cross_section_change_angstrom2"] == pytest.approx(
        change, abs=0.01 * abs(change).max()
    )
    with pytest.raises(pwtd.InputError, match=r"field\.0\.peak"):
        scan(pumped(hydrogen(), 2, fs=0.16, ions="ehrenfest"), tmp_path / "parts")
    assert scan(pumped(hydrogen(), 2, fs=0.16), tmp_path / "parts", overwrite=True)


@slow
@pytest.mark.mpi
def test_the_command_in_parts_on_two_ranks(tmp_path):
    settings = pumped(KINDS["crystal"](), 3, kick(0.005, direction="x"))
    (tmp_path / "a.in").write_text(as_toml(settings))

    def command(*words):
        return run_pwtd(
            ["pump-probe", "a.in", "--delays", "-0.02fs", "0.05fs", *words], 2, tmp_path
        )

    assert "the pump has not finished" in command("--only", "0").stderr
    assert command("--set", "output.walltime=1e-6s").returncode == 75
    assert "No figure yet" in command("--only", "pump").stdout
    assert "No figure yet" in command("--only", "1").stdout
    assert command("--only", "0").stdout.count("wrote") == 1
    runs = "pump", "delay_0.05fs", "delay_0.05fs_unprobed"  # the last two go side by side
    assert [read_results(tmp_path / "a.out" / r)["resources"]["ranks"] for r in runs] == [2, 1, 1]
    scan(settings, tmp_path / "serial", ["-0.02 fs", "0.05 fs"])
    change = transient_absorption(tmp_path / "serial").tables[""]["conductivity_change_au"]
    ours = np.genfromtxt(tmp_path / "a.out/transient.csv", delimiter=",", names=True)
    assert ours["conductivity_change_au"] == pytest.approx(change, abs=0.01 * abs(change).max())


@pytest.mark.parametrize(
    "settings, delays, message",
    [
        (driven(hydrogen(), [kick()], 0.02, 1), DELAYS, "field: needs a pump"),
        (pumped(hydrogen(), 1, kick(fs=1)), DELAYS, r"field\.1\.time"),
        (pumped(hydrogen(), 1, kick(0)), DELAYS, r"field\.1\.strength"),
        (driven(hydrogen(), [pulse(1, 1, 1), kick()], "auto", 1), DELAYS, "the same steps"),
        (pumped(hydrogen(), 1, fs=0.1), DELAYS, "8 steps"),
        (pumped(hydrogen(), 1), ["-1 fs"], "delays: -1 fs is before t = 0"),
        (pumped(hydrogen(), 1), ["1 fs", "1000 as"], "given twice"),
        (pumped(hydrogen(), 1), [1], "delays: 1 has no unit"),
        (pumped(hydrogen(), 1), [f"{n} as" for n in range(5000)], "the limit is 1000"),
        (pumped(hydrogen(), 1), "1 fs", "a list of times"),
    ],
)
def test_a_scan_that_cannot_work_is_refused_before_it_writes(settings, delays, message, tmp_path):
    with pytest.raises(pwtd.InputError, match=message):
        scan(settings, tmp_path / "a", delays)
    assert not (tmp_path / "a").exists()
