"""Hybrid functionals' parameters, and exact exchange against closed forms."""

import ctypes
from collections import Counter
from contextlib import suppress

import numpy as np
import pytest

from pwtd import InputError
from pwtd.checks.advisories import input_warnings
from pwtd.dynamics import State
from pwtd.io.input import settings_from_dict
from pwtd.xc.libxc import library
from pwtd.xc.parts import Parts
from pwtd.xc.splines import checked_table
from tests.systems import build
from tests.warm import named


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        (["pbe0"], (0.25, 0.25, 0)),
        (["b3lyp"], (0.2, 0.2, 0)),
        (["hse06"], (0.25, 0, 0.11)),
        (["cam-b3lyp"], (0.19, 0.65, 0.33)),
        (["hyb_gga_xc_lc_wpbe", None, 0.25], (0, 1, 0.25)),
        (["b3lyp", 0.15], (0.15, 0.15, 0)),
        (["hse06", 0.4, 0.2], (0.4, 0, 0.2)),
        (["cam-b3lyp", 0.3, 0.15], (0.3, 0.65, 0.15)),
    ],
)
def test_shares_and_ranges(keys, expected):
    assert Parts(*keys).hybrid == pytest.approx(expected)


def test_a_fraction_takes_as_much_from_the_semilocal_exchange():
    rho, sigma = np.array([[0.01], [0.3]]), np.array([[1e-4], [0.02]])
    ours, pbe, x = (
        Parts(*keys).evaluate(rho, sigma)[0] for keys in (["pbe0", 0.4], ["pbe"], ["gga_x_pbe"])
    )
    assert ours == pytest.approx(pbe - 0.4 * x)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"xc": "pbe", "exchange_fraction": 0.2}, "exchange_fraction: 'pbe' has no exact exchange"),
        ({"exchange_range": "0.1 1/bohr"}, "exchange_range: this hybrid is the same at all"),
        ({"exchange_fraction": 25}, "exchange_fraction: 25 is too large"),
        ({"xc": "hyb_gga_xc_wb97x", "exchange_fraction": 0.3}, "exchange_fraction: libxc does not"),
        (
            {"xc": "hyb_gga_xc_hse_sol", "exchange_range": "1 1/nm"},
            "exchange_range: libxc does not",
        ),
        ({"xc": "hyb_gga_xc_pbeh+hyb_gga_xc_b3lyp"}, "xc: .* joins two hybrids"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(InputError, match=f"electrons.{message}"):
        settings_from_dict(named("methane_pbe0", **keys))


@pytest.mark.parametrize("xc", ["pbe0", "hse06", "b3lyp", "cam-b3lyp"])
def test_the_usual_hybrids_take_pbe_files_and_have_tables(xc):
    assert input_warnings(settings_from_dict(named("methane_pbe0", xc=xc))) == []
    assert checked_table(xc, 1, None, None)
    assert "lyp" in xc or checked_table(xc, 2, None, None)


@pytest.mark.parametrize("fft", ["native", "fftw"])
@pytest.mark.parametrize(
    ("xc", "options"),
    [
        ("pbe0", {"coulomb": "isolated"}),
        ("cam-b3lyp", {"coulomb": "isolated"}),
        ("hse06", {"coulomb": "isolated"}),
        ("hse06", {}),
        ("cam-b3lyp", {"kpoints": (2, 2, 2)}),
    ],
)
def test_a_gaussians_exchange_with_itself(xc, options, fft):
    """Its density is exp(-2 r^2), and erf(w r) / r gives it (2 / sqrt(pi)) (1 + 1 / w^2)^-1/2."""
    cell = np.array([[8.0, 0, 0], [1, 8, 0], [0, 0, 9]])
    system = build("HH", cell, [[0, 0, 0], [0, 0, 1.4]], 25, xc=xc, fft=fft, **options)
    blocks = [np.exp(-(block.vectors**2).sum(axis=0) / 4) + 0j for block in system.space.blocks]
    psi = np.concatenate([x / np.linalg.norm(x) for x in blocks])
    hamiltonian, (short, long, w) = system.hamiltonian(), Parts(xc).hybrid
    found = hamiltonian.build(State(psi), hamiltonian.setup.first_positions).energies
    exact = -2 / np.sqrt(np.pi) * (short + (long - short) * w / np.sqrt(1 + w**2))
    # In a periodic cell, the probe's value leaves an error of the order of 1 / volume.
    tolerance = 1e-5 if options.get("coulomb") else 4e-3 / len(blocks)
    assert found["exact_exchange"] == pytest.approx(exact, abs=tolerance)


def test_bands_that_do_not_all_fit_at_once_give_the_same(monkeypatch):
    system = build("NN", 7, [[0, 0, 0], [0, 0, 2]], 4, xc="pbe0", kpoints=(1, 1, 2))
    hamiltonian, psi = system.hamiltonian(), [b.random(7) for b in system.space.blocks]
    fillings = [np.linspace(1, 0.2, 5)] * 2
    whole = hamiltonian.lagged(psi, fillings)
    monkeypatch.setattr("pwtd.hamiltonian.terms.exact_exchange.pairs._HELD_BYTES", 1)
    parts = hamiltonian.lagged(psi, fillings)
    assert parts.energy == pytest.approx(whole.energy, rel=1e-12)
    for a, b, x in zip(parts.vectors_pG, whole.vectors_pG, psi, strict=True):
        assert x @ a.conj().T @ a == pytest.approx(x @ b.conj().T @ b)


@pytest.mark.validation
def test_every_hybrid_of_libxc_is_taken_or_refused_in_words():
    xc = library()
    numbers = (ctypes.c_int * xc.xc_number_of_functionals())()
    xc.xc_available_functional_numbers(numbers)
    names = {xc.xc_functional_get_name(number).decode() for number in numbers}
    taken = Counter()
    for name in sorted(name for name in names if name.startswith("hyb_")):
        for tuning in (None, None), (0.3, None), (None, 0.2):
            with suppress(InputError):
                values = Parts(name, *tuning).evaluate(np.full((1, 1), 0.1), np.ones((1, 1)))
                assert np.isfinite(values[0]).all(), name
                taken[tuning] += 1
    print(taken)
    assert taken[None, None] > 90
