import numpy as np
import pytest

from pwtd.workflows.scan_keys import Over
from tests.helpers import read_results, run_pwtd
from tests.workflows.cases import command, read_table

OVER = "--over", "intensity=1e11, 4e11 W/cm2"


def energies(folder):
    return np.array([float(row["energy_left_ev"]) for row in read_table(folder / "scan.csv")])


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1, 2.5 eV", ["1 eV", "2.5 eV"]),
        ("1 Ha;2 eV", ["1 Ha", "2 eV"]),
        ("0:0.3:0.1", ["0", "0.1", "0.2", "0.3"]),
        ("90 : 0 : -45 deg", ["90 deg", "45 deg", "0 deg"]),
        ('["1 eV", "2 eV"]', ["1 eV", "2 eV"]),
        ("[2,2,2],[4,4,4]", ["[2,2,2]", "[4,4,4]"]),
        ("pbe,lda", ["pbe", "lda"]),
    ],
)
def test_values_as_people_type_them(text, values):
    assert Over.parse(f" Key = {text}") == ("key", values)


def test_a_weak_pulse_leaves_energy_as_its_intensity_and_its_angle_say(here):
    assert command("scan", "pulse.in", *OVER, "angle=0:90:45 deg") == 0
    weak, strong = energies(here / "pulse.out").reshape(2, 3)
    assert strong == pytest.approx(4 * weak, rel=0.02)
    assert weak[1] == pytest.approx((weak[0] + weak[2]) / 2, rel=0.02) and weak[2] < 0.9 * weak[0]
    assert (here / "pulse.out/scan.png").exists()
    runs = list((here / "pulse.out").glob("intensity*"))
    assert len({read_results(run)["ground_state"]["seconds"] for run in runs}) == 1
    assert command(runs[0] / "run.in", "--output", "again") == 0


def test_it_resumes_extends_and_never_uses_a_stale_run(here, capsys):
    out = here / "pulse.out"
    assert command("scan", "pulse.in", *OVER, "--walltime", "0.001 s") == 75
    assert command("scan", "pulse.in", *OVER, "--only", "1") == 0
    assert not (out / "scan.csv").exists()
    assert command("scan", "pulse.in", *OVER, "--only", "0") == 0
    first = energies(out)
    stamps = {path: path.stat().st_mtime_ns for path in out.glob("intensity*/checkpoint.h5")}

    assert command("scan", "pulse.in", "--over", "intensity=1e11,2e11,4e11 W/cm2") == 0
    assert (energies(out)[::2] == first).all() and (energies(out / "earlier") == first).all()
    assert all(path.stat().st_mtime_ns == stamp for path, stamp in stamps.items())

    for key, value in (("field__photon_energy", "9 eV"), ("propagation__tolerance", 2e-6)):
        capsys.readouterr()
        assert command("scan", "pulse.in", *OVER, **{key: value}) == 0
        assert capsys.readouterr().err.count("is run anew") == 2
    assert energies(out) == pytest.approx(first, rel=0.01)
    assert (energies(out / "earlier3") < 0.9 * first).all()


@pytest.mark.validation
def test_two_ranks_take_runs_side_by_side_and_the_odd_one_together(here):
    over = "--over", "phase=0,45,90 deg"
    assert command("scan", "pulse.in", *over, "--output", "serial") == 0
    done = run_pwtd(["scan", "pulse.in", *over], 2, here)
    assert done.returncode == 0, done.stderr
    assert energies(here / "pulse.out") == pytest.approx(energies(here / "serial"), rel=5e-3)
    runs = sorted((here / "pulse.out").glob("phase*"))
    assert [read_results(run)["resources"]["ranks"] for run in runs] == [1, 1, 2]


def test_a_run_that_fails_on_one_rank_ends_all_with_its_name(here):
    done = run_pwtd(["scan", "pulse.in", "--over", "electrons.max_iterations=100,1"], 2, here)
    assert done.returncode == 3 and "Traceback" not in done.stderr
    assert done.stderr.count("error: pulse.out/max_iterations_1:") == 1


@pytest.mark.parametrize(
    ("over", "cause"),
    [
        ("intensity=1,2", "has no unit"),
        ("intensity", "KEY=VALUES"),
        ("phase=0,0 deg", "twice"),
        ("phase=0:1e9:1 deg", "from 1 to 1000"),
        ("angle=1,2 eV", "not of angle"),
        ("colour=1,2", "unknown key"),
    ],
)
def test_bad_values_are_refused_before_any_run(here, capsys, over, cause):
    assert command("scan", "pulse.in", "--over", over) == 2
    assert cause in capsys.readouterr().err and not list(here.glob("pulse.out/*/"))
