"""Settings from a structure file, or from atoms."""

import pytest

from pwtd.errors import InputError
from pwtd.io.input import settings_from_dict

CRYSTAL = {"cutoff": "9 Ha", "kpoints": [1, 1, 1]}
MOVING = {"step": "1 au", "duration": "2 au", "ions": "ehrenfest"}


def load(folder, name, text, structure=(), **sections):
    (folder / name).write_text(text)
    data = {"structure": {"file": folder / name, **dict(structure)}, "electrons": CRYSTAL}
    return settings_from_dict(data | sections)


def refusal(folder, name, text):
    with pytest.raises(InputError, match=f"structure.file: .*{name}") as caught:
        load(folder, name, text)
    return str(caught.value)
