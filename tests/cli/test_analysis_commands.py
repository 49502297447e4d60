import numpy as np
import pytest

from pwtd.analysis import plot_runs, plot_spectra, spectra
from pwtd.cli import build_parser
from pwtd.errors import InputError, OutputError
from tests.analysis import synthetic


def pwtd(*words):
    args = build_parser().parse_args(map(str, words))
    return args.handler(args) or 0


def test_spectrum_writes_its_files_and_never_overwrites_unasked(tmp_path, capsys):
    folder = synthetic.kicked_molecule(tmp_path / "a", t=synthetic.even(100, 1))
    peaks = folder / "spectrum_peaks.csv"
    peaks.write_text("mine")
    command = ("spectrum", folder, "--pade", "--broadening", "0.2 eV", "--max-energy", "13eV")
    with pytest.raises(InputError, match=r"spectrum_peaks\.csv exists"):
        pwtd(*command)
    assert peaks.read_text() == "mine"
    assert not (folder / "spectrum.png").exists()

    assert pwtd(*command, "--overwrite") == 0
    assert (folder / "spectrum.png").read_bytes().startswith(b"\x89PNG")
    found = np.genfromtxt(peaks, delimiter=",", names=True)["energy_ev"]
    assert found == pytest.approx([7.075, 11.157], abs=1e-3)
    table = np.genfromtxt(folder / "spectrum.csv", delimiter=",", names=True)
    assert table["polarizability_real_au"][0] == pytest.approx(synthetic.STATIC, rel=1e-3)
    assert "static_polarizability_au" in capsys.readouterr().out


def test_plot_overlays_runs_and_keeps_their_names_as_text(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = ["_a$^$", "b"]
    for name in names:
        synthetic.toy(tmp_path / name)
    assert pwtd("plot", *names, "--output", "figures/both.svg") == 0
    assert "_a$^$" in (tmp_path / "figures/both.svg").read_text()


def test_panels_show_the_series_in_their_units(tmp_path):
    folder = synthetic.anharmonic_molecule(tmp_path / "a", cubic=0)
    curves = {axes.get_ylabel(): axes.lines for axes in plot_runs(folder).axes}
    (field,), (dipole,) = curves["Field (V/Å)"], curves["Induced dipole (a.u.)"]
    assert field.get_ydata() == pytest.approx(51.422067 * dipole.get_ydata() / 10, abs=1e-6)
    assert field.get_xdata()[-1] == pytest.approx(2400 * 0.024188843)
    assert curves["Energy gained (eV)"][0].get_ydata()[-1] == pytest.approx(0.0192677, rel=1e-4)

    (harmonics,) = plot_spectra(spectra(folder, max_energy=0.2)).axes
    order, intensity = harmonics.lines[0].get_data()
    assert order[intensity.argmax()] == pytest.approx(1, abs=0.03)
    with pytest.raises(InputError, match="models alone"):
        plot_runs([folder, synthetic.toy(tmp_path / "toy")])


def test_a_molecule_and_a_crystal_share_a_plot(tmp_path):
    folders = [synthetic.kicked_molecule(tmp_path / "a"), synthetic.kicked_crystal(tmp_path / "b")]
    curves = {axes.get_ylabel(): len(axes.lines) for axes in plot_runs(folders).axes}
    assert curves["Induced dipole (a.u.)"] == curves["Current density (a.u.)"] == 1
    assert curves["Energy gained (eV)"] == 2


def test_outputs_that_cannot_be_written(tmp_path):
    from matplotlib.figure import Figure

    from pwtd.analysis.results import save_figure

    with pytest.raises(InputError, match="must end in"):
        save_figure(Figure(), tmp_path / "plot.csv", True)
    (tmp_path / "taken.svg").mkdir()
    with pytest.raises(OutputError, match=r"cannot write .*taken\.svg"):
        save_figure(Figure(), tmp_path / "taken.svg", True)
    assert [path.name for path in tmp_path.iterdir()] == ["taken.svg"]
