"""One small input, and ways to vary it."""

import pytest

from pwtd.errors import InputError
from pwtd.io.input import read_settings

WATER = '''\
# Water, 1 V/Å
[structure]
unit = "angstrom"
cell = [8, 8, 8]
atoms = """
O 0 0 0.12
H 0 0.76 -0.47
H 0 -0.76 -0.47
"""

[electrons]
cutoff = "30 Ha"

[[field]]
kind = "laser"
wavelength = "800 nm"
peak = "1 V/Å"
centre = "15 fs"
fwhm = "6 fs"
direction = [1, 0, 0]

[propagation]
scheme = "pt-cn"
step = "0.05 fs"
duration = "30 fs"
'''
TOY = '[model]\nkind = "toy"\n[propagation]\nstep = 1e-3\n'


def read(folder, *overrides, text=WATER):
    path = folder / "water.in"
    path.write_bytes(text.encode() if isinstance(text, str) else text)
    return read_settings(path, overrides)


def refusal(folder, *overrides, text=WATER):
    """The message, after the file's name that it must start with."""
    with pytest.raises(InputError) as caught:
        read(folder, *overrides, text=text)
    name, _, message = str(caught.value).partition(": ")
    assert name == str(folder / "water.in")
    return message
