import pytest

from tests.workflows.cases import H2, PULSE


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "h2.xyz").write_text(H2)
    (tmp_path / "pulse.in").write_text(PULSE)
    return tmp_path
