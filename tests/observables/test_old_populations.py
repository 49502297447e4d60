import shutil

from pwtd.analysis import populations
from tests.checks.cases import run
from tests.helpers import ROOT

RELEASE = ROOT / "tests" / "data" / "checkpoint_format_3" / "absorber"


def test_populations_from_before_the_runs_end_get_a_note(tmp_path):
    out = shutil.copytree(RELEASE, tmp_path / "out")
    run(RELEASE / "case.in", output=out, restart=True)
    assert "old copy" not in " ".join(populations(out).notes)
    shutil.copy(RELEASE / "populations.h5", out)
    assert "populations.h5 ends at 0.03 fs" in " ".join(populations(out).notes)
