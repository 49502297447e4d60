from pwtd.io import progress
from pwtd.io.log import Log


def test_a_batch_log_gets_few_lines_and_a_right_estimate(monkeypatch, capsys):
    now = 0.0
    monkeypatch.setattr(progress, "monotonic", lambda: now)
    monkeypatch.setattr(progress, "_on_terminal", lambda: False)
    meter = progress.Progress(Log(True, True), 10.0, 30.0, "t = {n:.6g} fs")  # a restart at 10 fs
    for step in range(1, 2001):
        now = 0.5 * step
        meter.update(10 + step / 100, f"step {step}, ")
    lines = capsys.readouterr().out.splitlines()
    assert 10 < len(lines) < 25
    assert lines[0].endswith("5.0 s spent, 16.6 min left") and lines[-1].endswith("0.0 s left")
