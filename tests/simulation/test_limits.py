"""Inputs that are too large to be meant are refused before any work."""

import pytest

import pwtd
from pwtd.cli import main
from pwtd.io.samples import Samples
from pwtd.parallel.comm import Comm
from pwtd.simulation import check
from pwtd.simulation.api import as_settings, plan_system
from tests.checks.cases import run
from tests.helpers import needs
from tests.observables.cases import driven, hydrogen, kick, metal, silicon


@pytest.mark.parametrize(
    ("settings", "ranks", "message"),
    [
        (hydrogen(bands=10**6), 1, r"electrons\.bands: .* too few for 1000000"),
        (metal(bands=10**6), 1, r"electrons\.bands: .* too few for 1000000"),
        (silicon(), 10**6, "ranks: 1000000 are too many"),
        pytest.param(
            silicon(xc="hse06", kpoints=[30] * 3),
            2,
            r"electrons\.kpoints: .* pairs of orbitals",
            marks=needs("exact_exchange"),
        ),
        (
            driven(hydrogen(), [kick()], 0.02, 1, {"populations_every": "1e-12 fs"}),
            1,
            r"output\.populations_every: 1e-12 fs",
        ),
    ],
)
def test_an_absurd_size_is_refused_by_its_key(settings, ranks, message):
    with pytest.raises(pwtd.InputError, match=message):
        check(settings, ranks)


def test_a_generous_bound_on_a_metals_bands_is_no_fault(capsys):
    check(metal(bands=1000))
    assert "The input is valid" in capsys.readouterr().out


def test_the_benchmark_starts_no_million_ranks(capsys, monkeypatch):
    monkeypatch.delattr("pwtd.studies.bench.run_bench")
    assert main(["bench", "--ranks", "1000000"]) == 2
    assert "too many" in capsys.readouterr().err


def estimate(settings):
    return plan_system(as_settings(settings, None), Comm()).resources["estimated_memory_bytes"]


@pytest.mark.parametrize("key", ["transitions", "populations"])
def test_the_estimate_grows_as_the_record_does(key, tmp_path):
    every = {"populations_every": "0.01 fs"} if key == "populations" else {}

    def settings(fs):
        return driven(silicon(), [kick()], 0.01, fs, {key: True, "empty_bands": 8} | every)

    run(settings(0.01), output=tmp_path)
    series = Samples.read(tmp_path / f"{key}.h5").series
    a_sample = sum(entries[0].nbytes for entries in series.values())
    for_each_step = (estimate(settings(200)) - estimate(settings(100))) / 1e4
    assert 2 * a_sample < for_each_step < 4 * a_sample  # it is copied for its file
    with pytest.raises(pwtd.InputError, match=rf"output\.{key}.*: by the run's end"):
        check(settings(1e5) | {"parallel": {"memory": "2 GB"}})
