"""Damaged files give usable settings or a clean refusal, and nothing else."""

import json
import random
import re

import numpy as np
import pytest

from pwtd.checks.advisories import input_warnings
from pwtd.config.settings import SECTIONS
from pwtd.errors import InputError
from pwtd.io.input import settings_from_dict
from tests.io.input.samples import TOY, WATER, read
from tests.io.input.test_data_files import SILICON_CARBIDE, TABLE, USE_TABLE
from tests.io.input.test_settings import RICH

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

VALUES = [
    *["0", "-1", "1", "3", "0.5", "1e308", "1e-320", "nan", "-inf", "9" * 400, "true", "none"],
    *['""', '"\\u0000"', "auto", "1979-05-27", "[]", "[[]]", "{}", "[{}]", "{a=1}", "~nobody/x"],
    *["[0,0,0]", "[1,2,3]", "[1e-300,0,0]", "[[1,2,3]]", "[[9,0,0],[0,9,0],3]", "x" * 5000],
    *[f"{n} {u}" for n in ("0", "2", "-2", "1e-14", "1e14", "1e308") for u in ("au", "fs", "s")],
    *["sin2", "trapezoid", "kick", "table", "nlse", "isolated", "velocity", "s-rk4", "."],
]
KEYS = [*SECTIONS] + [
    f"{name}.0.{key}" if name == "field" else f"{name}.{key}"
    for name, kinds in SECTIONS.items()
    for key in dict.fromkeys(key for kind in kinds for key in kind.model_fields)
]
SIZES = pytest.mark.parametrize("effort", [1, pytest.param(25, marks=pytest.mark.validation)])


def mutated(text, rng):
    pieces = (
        re.findall(r"[\w.+-]+|.", text, re.DOTALL) if rng.random() < 0.7 else text.splitlines(True)
    )
    for _ in range(rng.choice([1, 1, 2, 4])):
        place = rng.randrange(len(pieces))
        pieces[place] = rng.choice(
            ["", pieces[place] * 2, rng.choice(pieces), rng.choice(VALUES), chr(rng.randrange(400))]
        )
    content = "".join(pieces).encode(rng.choice(["utf-8", "utf-8", "utf-16"]))
    return content[: rng.randrange(len(content) + 1)] if rng.random() < 0.1 else content


def is_accepted(folder, *overrides, text=WATER):
    try:
        settings = read(folder, *overrides, text=text)
    except InputError as error:
        assert str(error).startswith(str(folder)) and len(str(error)) < 1000
        return False
    input_warnings(settings)
    stored = json.loads(json.dumps(settings.as_input(), allow_nan=False))
    json.dumps(settings.physics(), allow_nan=False)
    assert settings_from_dict(stored, check=False).as_input() == stored
    field = settings.total_field()
    for t in (0, 1, 1e7):
        assert np.isfinite([field.electric(t), field.vector_potential(t)]).all()
        assert field.longest_step(t) > 0
    return True


@SIZES
def test_any_value_under_any_key(tmp_path, effort):
    rng, outcomes = random.Random(effort), set()
    for _ in range(150 * effort):
        text, base = rng.choice([(WATER, ()), (WATER, RICH), (TOY, ())])
        changes = [f"{rng.choice(KEYS)}={rng.choice(VALUES)}" for _ in range(rng.choice([1, 1, 2]))]
        outcomes.add(is_accepted(tmp_path, *base, *changes, text=text))
    assert outcomes == {True, False}


@SIZES
def test_damaged_inputs(tmp_path, effort):
    rng = random.Random(effort)
    outcomes = {is_accepted(tmp_path, text=mutated(WATER, rng)) for _ in range(100 * effort)}
    assert outcomes == {True, False}


@SIZES
@pytest.mark.parametrize("name", ["a.xyz", "a.cif", "POSCAR", "a.pdb", "e.csv"])
def test_damaged_data_files(tmp_path, name, effort):
    path, rng, outcomes = tmp_path / name, random.Random(effort), set()
    if name == "e.csv":
        text, override = TABLE, USE_TABLE
    else:
        SILICON_CARBIDE.write(path)
        text, override = path.read_text(), f"structure={{file='{name}'}}"
    for _ in range(60 * effort):
        path.write_bytes(mutated(text, rng))
        outcomes.add(is_accepted(tmp_path, override))
    assert outcomes == {True, False}
