import csv
import json

from pwtd.cli import main

H2 = "2\n\nH 0 0 0\nH 0.3 0.4 0.55\n"
PULSE = """
[structure]
unit = "bohr"
vacuum = "4.5 bohr"
atoms = "H 0 0 0\\nH 0 0 1.4"

[electrons]
cutoff = "3 Ha"

[[field]]
kind = "laser"
photon_energy = "10 eV"
intensity = "1e11 W/cm2"
envelope = "sin2"
duration = "1 fs"
direction = "z"

[propagation]
duration = "1 fs"
max_energy = "15 eV"
"""


def command(*words, **keys):
    """A key's `__` stands for its dot."""
    sets = [f"--set={key.replace('__', '.')}={value}" for key, value in keys.items()]
    return main([*map(str, words), *sets])


def read_json(path):
    return json.loads(path.read_text())


def read_table(path):
    with path.open() as file:
        return list(csv.DictReader(file))
