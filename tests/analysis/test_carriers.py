from pwtd.analysis import populations
from tests.checks.cases import molecule, run
from tests.observables.cases import COUNTED, driven, kick


def bands_of(folder, moment):
    atom = molecule(atoms="H 0 0 0", cell=[9] * 3, electrons={"moments": [moment]})
    run(driven(atom, [kick()], 0.02, 0.02, COUNTED), output=folder)
    return populations(folder)


def test_a_spinors_band_has_no_spin_but_answers_to_its_old_name(tmp_path):
    picture = bands_of(tmp_path, [1, 0, 0])
    table = picture.tables[""]
    labels = [line.get_label() for axes in picture.figure.axes for line in axes.lines]
    assert "1" in labels and not any(name.endswith("up") for name in [*table, *labels])
    assert table["band_1_up"] is table["band_1"] and table["band_1"][-1] < 0


def test_a_lone_collinear_spin_is_still_up(tmp_path):
    assert "band_1_up" in list(bands_of(tmp_path, 1).tables[""])
