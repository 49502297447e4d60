"""A damaged file gives finite form factors or a refusal that names it, and nothing else."""

import gzip
import random
import re

import numpy as np
import pytest

from pwtd.atoms.pseudo import FormFactors, read_pseudopotential
from pwtd.errors import InputError
from tests.atoms.pseudo import samples

pytestmark = pytest.mark.filterwarnings("error")

MESH = samples.linear_mesh(21, 0.2)  # small, so that many mutations hit the structure
SMALL = {
    "upf1": lambda: samples.upf1(MESH, samples.COUPLED),
    "upf2": lambda: samples.upf2(MESH, samples.COUPLED),
    "psp8": lambda: samples.psp8(MESH),
}
PUBLISHED = {
    "dojo": lambda: samples.published("dojo/N.upf"),
    "dojo-psp8": lambda: samples.published("psp8/H.psp8"),
}
WORDS = (
    b"nan -inf 1e308 -1e308 1e29 1e-320 0 -1 1 2 7 0.5 99999999999 T < > \" ' & / \xff \0".split()
)


def mutate(content, rng):
    start = rng.randrange(len(content) if rng.random() < 0.7 else min(len(content), 400))
    end = start + rng.choice([1, 5, 80, 2000])
    lines = content.split(b"\n")
    row = rng.randrange(len(lines))
    word = re.compile(rb"[\w.+-]*").match(content, start)
    mutants = [
        content[:start],
        content[:start] + content[end:],
        content[:end] + content[start:],
        content[:start] + rng.randbytes(1) + content[start + 1 :],
        content[:start].rstrip(b"0123456789.E+-") + rng.choice(WORDS) + content[word.end() :],
        b"\n".join(lines[:row] + lines[row + 1 :]),
        b"\n".join(lines[: row + 1] + lines[row:]),
    ]
    return rng.choices(mutants, weights=[1, 1, 1, 2, 6, 1, 1])[0] or b" "


def fuzz(folder, text, seeds):
    outcomes, q = set(), np.linspace(0, 1, 5)
    for seed in seeds:
        rng = random.Random(seed)
        content = gzip.compress(text.encode(), 1, mtime=0) if seed % 10 == 0 else text.encode()
        for _ in range(rng.choice([1, 1, 2, 4])):
            content = mutate(content, rng)
        path = samples.save(folder, content)
        try:
            f = FormFactors(read_pseudopotential(path), 1)
        except InputError as error:
            assert str(path) in str(error), seed
            outcomes.add("refused")
            continue
        for method in (
            f.local,
            f.core_density,
            f.atomic_density,
            f.projectors,
            lambda q, f=f: f.projectors(q, 1),
        ):
            assert np.isfinite(method(q)).all(), seed
        outcomes.add("read")
    assert outcomes == {"read", "refused"}


@pytest.mark.parametrize("name", SMALL)
def test_mutations(tmp_path, name):
    fuzz(tmp_path, SMALL[name](), range(60))


@pytest.mark.validation
@pytest.mark.parametrize("name", SMALL | PUBLISHED)
def test_many_mutations(tmp_path, name):
    fuzz(tmp_path, (SMALL | PUBLISHED)[name](), range(60, 2500 if name in SMALL else 200))
