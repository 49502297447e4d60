from types import SimpleNamespace

import pytest

import pwtd
from pwtd.io.input import read_settings
from pwtd.studies.workflow_bench import Commands, converged
from pwtd.studies.workflow_cases import searches
from pwtd.workflows.ladders import Ladder
from pwtd.workflows.search import Search
from tests.workflows.cases import command, read_json, read_table


def test_two_runs_that_agree_by_chance_are_not_converged():
    search = Search(None, [Ladder("kpoints", "", list(range(6)), None)], None)
    search.target = SimpleNamespace(difference=lambda a, b: abs(a.value / b.value - 1))
    runs = [SimpleNamespace(value=x, warnings=()) for x in (1.2, 1.2, 1.0, 1.001, 1.0)]
    search.outcomes = {(0,): runs[0], (1,): runs[1]}
    assert search.errors(0) == {}
    search.outcomes = {(n,): run for n, run in enumerate(runs)}
    errors = search.errors(0)
    assert errors[0] == errors[1] > 0.2 and errors[2] < 0.002 and 3 not in errors
    runs[2].warnings = ("electrons.kpoints: take a finer grid",)
    assert list(search.errors(0)) == [0, 1]


@pytest.mark.validation
def test_its_input_holds_against_a_far_finer_run(here):
    assert command("converge", "pulse.in", "--accuracy", "30%") == 0
    out = here / "pulse.out"
    rows = read_table(out / "convergence.csv")
    assert [row["parameter"] for row in rows if row["chosen"] == "1"] == [
        "cutoff",
        "vacuum",
        "step",
    ]
    assert (out / "convergence.png").exists() and read_json(out / "convergence.json")["converged"]
    finer = ["electrons.cutoff=25 Ha", "structure.vacuum=5 angstrom", "propagation.step=0.02 fs"]
    found, exact = (
        pwtd.run(read_settings(out / "converged.in", sets)).summary["propagation"]["field_work_ha"]
        for sets in ([], finer)
    )
    assert found == pytest.approx(exact, rel=0.3)


def test_what_is_out_of_reach_is_named(here, capsys):
    assert command("converge", "pulse.in", "--accuracy=0.01%", parallel__memory="0.17 GB") == 3
    assert "0.01% is not reached" in (error := capsys.readouterr().err) and "GB" in error
    assert not (here / "pulse.out/converged.in").exists()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--result=absorption"], "needs a kick"),
        (["--set=field=none"], "no energy is gained"),
        (["--set=propagation=none"], "nothing to converge"),
    ],
)
def test_refusals(here, capsys, words, cause):
    assert command("converge", "pulse.in", *words) == 2
    assert cause in capsys.readouterr().err


@pytest.mark.validation
@pytest.mark.parametrize("name", list(searches()))
def test_unlike_systems_hold_against_runs_well_beyond(name, tmp_path):
    found = converged(Commands([], tmp_path), name, searches()[name])
    print(found)
    assert found["error"] < found["accuracy"]
