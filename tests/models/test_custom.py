import re
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import pwtd
from pwtd.dynamics import SCHEMES
from pwtd.errors import ConvergenceError, InputError
from pwtd.models import propagate

SITES = np.arange(5)
HOPPING = 1j * np.eye(5, k=1) - 1j * np.eye(5, k=-1) + np.diag(0.3 * SITES**2)
LOSS = np.diag([0, 0.2, 0, 0, 1.5])


def driven(t, p):
    return HOPPING + np.diag(np.sin(3 * t) * SITES / 4 + p.diagonal().real)


def projector(psi):
    columns = psi.reshape(len(psi), -1)
    return columns @ columns.conj().T


def von_neumann(hamiltonian, psi0, duration):
    def slope(t, p):
        p = p.reshape(5, 5)
        h = hamiltonian(t, p)
        return (-1j * (h @ p - p @ h.conj().T)).ravel()

    p0 = projector(psi0).astype(complex).ravel()
    solution = solve_ivp(slope, (0, duration), p0, "DOP853", rtol=1e-11, atol=1e-11)
    return solution.y[:, -1].reshape(5, 5)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_every_gauge_gives_von_neumanns_density_matrix(scheme):
    psi0 = np.eye(5)[1] if scheme == "pt-ham-gl2" else np.eye(5)[:, 1:3]
    run = propagate(driven, psi0, scheme=scheme, step=0.01, duration=0.4)
    assert run.states.shape == (41, *psi0.shape)
    miss = abs(projector(run.states[-1]) - von_neumann(driven, psi0, 0.4)).max()
    assert miss < (1e-4 if SCHEMES[scheme].rule.order == 2 else 1e-7)


@pytest.mark.parametrize("scheme", ["s-rk4", "pt-rk4", "s-gl2", "pt-cn", "pt-gl4"])
def test_both_gauges_absorb_alike(scheme):
    def absorbing(t, p):
        return driven(t, p) - 1j * LOSS

    psi0 = np.eye(5)[:, [1, 3, 4]]
    run = propagate(absorbing, psi0, scheme=scheme, step=0.0125, duration=0.5, absorbing=True)
    exact = von_neumann(absorbing, psi0, 0.5)
    assert exact.trace().real < 2.2
    miss = abs(projector(run.states[-1]) - exact).max()
    assert miss < (1e-3 if SCHEMES[scheme].rule.order == 2 else 1e-6)


def test_pt_orbitals_move_at_right_angles_to_their_span():
    states = propagate(driven, np.eye(5)[:, :2], step=0.01, duration=0.1).states
    velocity = (states[-1] - states[-3]) / 0.02
    assert abs(states[-2].conj().T @ velocity).max() < 1e-3 * abs(velocity).max()


@pytest.mark.parametrize("kind", [np.array, sparse.csr_matrix, sparse.dia_array])
def test_stiff_matrix_is_solved_in_few_applications(kind):
    x = np.linspace(-6, 6, 100)
    kinetic = (2 * np.eye(100) - np.eye(100, k=1) - np.eye(100, k=-1)) / (2 * (x[1] - x[0]) ** 2)
    psi0 = np.linalg.eigh(kinetic + np.diag(x**2 / 2))[1][:, :2]
    shifted = kinetic + np.diag((x - 0.1) ** 2 / 2)
    matrix = kind(shifted)
    run = propagate(lambda t: matrix, psi0, step=0.1, duration=1, tolerance=1e-8)
    assert abs(projector(run.states[-1]) - projector(expm(-1j * shifted) @ psi0)).max() < 1e-6
    assert run.applications < 200


def test_automatic_step_finds_a_late_pi_pulse():
    def pulse(t, width=0.2):
        return np.sqrt(np.pi) / (2 * width) * np.exp(-(((t - 7) / width) ** 2)) * np.eye(2)[::-1]

    run = propagate(pulse, [1, 0], step="auto", duration=10)
    assert run.times[-1] == 10
    assert abs(run.states[-1, 0]) < 1e-4


def test_the_manuals_example():
    manual = (Path(__file__).parents[2] / "docs/theory/parallel-transport.md").read_text(
        encoding="utf-8"
    )
    example = re.search(r"```python\n(.*?pwtd\.propagate.*?)```", manual, re.S)[1]
    assert len(example.splitlines()) <= 10
    exec(example, names := {})
    population = eval(re.search(r"population at the end, `(.*?)`", manual)[1], names)
    assert pwtd.propagate is propagate
    assert population == pytest.approx(np.exp(-np.pi / 4), abs=0.005)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"scheme": "cn"}, "scheme must be one of .*s-rk4"),
        ({"step": -1}, "step must be a positive"),
        ({"step": "fast"}, "step must be a positive"),
        ({"duration": np.inf}, "duration must be a positive"),
        ({"step": "auto", "scheme": "s-rk4"}, "automatic step needs"),
        ({"psi0": np.ones(5)}, "norm 1"),
        ({"psi0": [[1, 0], [0]]}, "array of numbers"),
        ({"psi0": [1, 0], "hamiltonian": lambda t: HOPPING}, "2 x 2"),
        ({"psi0": np.eye(5)[:, :2], "scheme": "pt-ham-gl2"}, "single orbital"),
        ({"hamiltonian": HOPPING}, "must be a function"),
        ({"hamiltonian": lambda t: None}, "matrix of numbers"),
        ({"hamiltonian": lambda t: HOPPING * np.nan}, "not finite"),
        ({"hamiltonian": lambda t: HOPPING - 1j * t * LOSS}, "not Hermitian at t = 0.1"),
    ],
)
def test_bad_input_is_named(change, message):
    good = {"hamiltonian": driven, "psi0": np.eye(5)[0], "step": 0.1, "duration": 1}
    with pytest.raises(InputError, match=message):
        propagate(**good | change)


def test_unstable_run_says_when():
    with pytest.raises(ConvergenceError, match="at t = 0, the step is unstable"):
        propagate(lambda t: 100 * HOPPING, np.eye(5)[0], scheme="s-rk4", step=0.1, duration=1)


def dimer(t, P=None, delta=0.1):
    return np.array([[t, delta], [delta, -t]]) + (0 if P is None else 3 * np.diag(P.diagonal()))


class Dimer:
    def __call__(self, t, rho=None):
        return dimer(t, rho)


def last_state(hamiltonian):
    return propagate(hamiltonian, [0.6, 0.8], step=0.1, duration=0.5).states[-1]


NONLINEAR = {
    "default": dimer,
    "partial": partial(dimer, delta=0.1),
    "callable": Dimer(),
    "third": lambda t, delta=0.1, P=None: dimer(t, P, delta),
    "behind a partial's keyword": partial(lambda t, delta, P: dimer(t, P, delta), delta=0.1),
    "matrix default": lambda t, P=np.zeros((2, 2)): dimer(t, P),  # noqa: B008
    "args": lambda *args: dimer(args[0], args[1]),
}
LINEAR = {
    "parameter": lambda t, delta=0.1: dimer(t, None, delta),
    "parameter named rho": lambda t, rho=0.1: dimer(t, None, rho),
    "matrix parameter": lambda t, h0=dimer(0): h0 + np.diag([t, -t]),  # noqa: B008
    "optional parameter": lambda t, delta=None: dimer(t, None, delta or 0.1),
    "partial": partial(dimer, P=None),
    "wrapper": lambda *args: (lambda t: dimer(t))(*args),
    "unused args": lambda t, *args, **keywords: dimer(t),
}


@pytest.mark.filterwarnings("error")
def test_a_function_that_can_take_the_density_matrix_gets_it():
    linear, nonlinear = last_state(lambda t: dimer(t)), last_state(lambda t, p: dimer(t, p))
    assert abs(abs(np.vdot(linear, nonlinear)) - 1) > 0.01
    for forms, expected in (NONLINEAR, nonlinear), (LINEAR, linear):
        for name, hamiltonian in forms.items():
            assert last_state(hamiltonian) == pytest.approx(expected, abs=1e-9), name
    with pytest.warns(UserWarning, match="as its argument 'state'"):
        assert last_state(lambda t, state=None: dimer(t, state)) == pytest.approx(nonlinear)
