"""How far the step and the k-grid let a spectrum be trusted."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import hypot

import numpy as np

from pwtd.analysis.medium import Medium
from pwtd.analysis.peaks import prominences
from pwtd.analysis.response import harmonic_intensity, harmonic_yields
from pwtd.analysis.run import Columns
from pwtd.analysis.transform import Damping, frequency_grid
from pwtd.basis.subgrids import DIVISORS
from pwtd.config import Resolution
from pwtd.config.resolution import FASTEST_TURN
from pwtd.dynamics import SCHEMES
from pwtd.fields import Field
from pwtd.units import EV

WORST_AMPLITUDE = 0.2  # error of a trusted peak, whose yield is then within a factor 1.5
_BASIS_AMPLITUDE = 0.05  # which keeps the reduced basis's share of a yield's error within 10%
_MISSED = 2
_NOTED_GRID = 0.05  # of the current's peak
_SUBGRID_SHARES = (1 / 3, 1 / 6)  # of the sub-grids' errors, which the whole grid has
_LEVEL_SHIFT = 2.0  # Ha for each electron lost
_RESONANT = 8.5  # a resonance's weight
_NEAR_GAP = 0.8  # the share of the gap at which resonances begin
_LEAK = 0.55  # the weight of higher lines
_SCRAMBLED = 3.0  # the error past which that weight is whole
_POOLED = 1.5 * EV  # what is looked at beside a line
_MORE_ORDERS = 30  # and above the last harmonic
_MOST_RIPPLE = 100  # which keeps its error finite
_NOISE = 0.15
_NOISE_CORNER = 0.5  # the frequency below which noise hardly radiates
_ROUNDING = 3e-7
_AT_REST = 3.0


@dataclass(frozen=True, eq=False)
class Trust:
    """Of a run in the field that has acted. `corrected` is as in `Resolution`."""

    run: Medium
    field: Field
    corrected: bool = True

    @cached_property
    def resolution(self) -> Resolution:
        return Resolution(self.run.steps.scheme, self.field, self.corrected)

    @cached_property
    def step(self) -> float:
        """The fixed one with the error of those that were taken."""
        t = self.run.times
        steps = np.diff(t)[t[1:] > min(self.resolution.onset, t[-2])]
        return self.resolution.mean_step(self.resolution.power(steps).sum(), steps.sum())

    @cached_property
    def limit(self) -> float:
        return self.resolution.highest_energy(self.step)

    def lag(self, w: np.ndarray) -> np.ndarray:
        """In units of its limit. An explicit scheme loses electrons, and that moves the levels."""
        electrons = self.run.columns.get("electrons", [0])
        lost = 0 if self.run.input.get("absorber") else np.ptp(electrons)
        return self.resolution.error(w, self.step, _LEVEL_SHIFT * lost)

    def grid_notes(self) -> list[str]:
        if (error := self.run.kpoint_error) is None:
            cause = "is too small to have sub-grids" if self.run.kgrid else "was not recorded"
            return [f"the k-grid {cause}, so its error is unknown, and no peak is trusted"]
        if error > _NOTED_GRID:
            return [f"the k-grid's error is about {error:.0%} of the current: take more `kpoints`"]
        return []

    def subgrid_signals(self) -> list[np.ndarray]:
        """Each sub-grid's estimate of what the whole grid has put into `run.signal`."""
        errors = (self.run.kgrid_vector(f"subgrid_{d}") for d in DIVISORS)
        pairs = zip(_SUBGRID_SHARES, errors, strict=True)
        return [share * self.run.depth * error for share, error in pairs if error is not None]

    def verdict(
        self, energies: np.ndarray, causes: dict[str, np.ndarray], grid: np.ndarray | None
    ) -> tuple[Columns, list[str]]:
        """The columns for a table of peaks, and why some are not trusted.

        `causes` has each peak's errors, in units of their limit, under the cure for them.
        """
        errors = np.array(list(causes.values()))
        fails = np.linalg.norm(errors, axis=0) > 1
        worst = errors.argmax(axis=0)
        # With a step of pwtd's choice, nothing was promised above max_energy.
        promised = self.run.steps.max_energy or np.inf
        notes = [
            untrusted_note(energies[own], cause)
            for number, cause in enumerate(causes)
            if (own := fails & (worst == number) & (energies <= promised)).any()
        ]
        columns = {"trusted": ~fails & (self.run.kpoint_error is not None)}
        if grid is not None:
            columns = {"trusted": ~fails & (grid <= WORST_AMPLITUDE), "kpoint_error": grid}
            if (own := (grid > WORST_AMPLITUDE) & (energies <= min(promised, self.limit))).any():
                notes.append(untrusted_note(energies[own], TOO_COARSE))
        return {name: values.astype(float) for name, values in columns.items()}, notes


TOO_LONG = "the step is too long: leave out `step`, and let `max_energy` choose it"
TOO_COARSE = "the k-grid is too coarse: take more `kpoints`"
TOO_FEW = "the reduced basis's error is as strong: take a smaller `basis_tolerance`"
TOO_FAINT = "the solver's noise is as strong: take a smaller `tolerance`"


def joint_summary(trusts: Sequence[Trust]) -> dict[str, float]:
    """The worst of these runs."""
    summary = {"trusted_up_to_ev": min(trust.limit for trust in trusts) / EV}
    grid = max(trust.run.kpoint_error or 0 for trust in trusts)
    return summary | ({"kpoint_error": grid} if grid else {})


def untrusted_note(energies: np.ndarray, cause: str) -> str:
    lowest, highest = energies[[0, -1]] / EV
    if len(energies) == 1:
        return f"the peak at {lowest:.3g} eV, since {cause}"
    return f"{len(energies)} peaks from {lowest:.3g} to {highest:.3g} eV, since {cause}"


def judge_lines(
    trusts: Sequence[Trust],
    w: np.ndarray,
    absorptive: np.ndarray,
    grid_errors: Sequence[np.ndarray],
    lines: np.ndarray,
    false_share: float,
) -> tuple[Columns, list[str]]:
    """After kicks. `false_share` of the response is what the step has folded down from above."""
    lag = np.max([trust.lag(lines) for trust in trusts], axis=0)
    grid = None
    if grid_errors:
        # A sub-grid may agree with the whole by chance, but hardly over a wide range.
        near = np.exp(-(((w - lines[:, None]) / _POOLED) ** 2))
        squares = (near @ abs(np.transpose(grid_errors)) ** 2).max(axis=1)
        error = np.sqrt(squares / near.sum(axis=1))
        # A ripple that stands out by less than the error may be the grid's alone.
        prominence = prominences(absorptive, near.argmax(axis=1)).clip(error / _MOST_RIPPLE)
        grid = np.sqrt(squares / (near @ absorptive**2))
        grid = np.where(error > prominence, np.maximum(grid, error / prominence), grid)
    causes = {TOO_LONG: np.maximum(lag, false_share / WORST_AMPLITUDE)}
    return trusts[0].verdict(lines, causes, grid)


def judge_harmonics(
    trust: Trust, signal: np.ndarray, fundamental: float, damping: Damping, orders: np.ndarray
) -> tuple[Columns, list[str]]:
    run = trust.run
    h = trust.step
    t = run.times
    w_n = orders * fundamental
    exponent = 2 * run.derivatives
    top = min(np.pi / np.median(np.diff(t)), (orders.max(initial=0) + _MORE_ORDERS) * fundamental)
    w = frequency_grid(top, min(4 * np.pi / t[-1], fundamental / 2))

    def power(signal: np.ndarray) -> np.ndarray:
        return harmonic_intensity(t, signal, w, damping).sum(axis=1)

    def yields(p_w: np.ndarray) -> np.ndarray:
        return harmonic_yields(w, w**exponent * p_w, w_n, fundamental) + np.finfo(float).tiny

    own = yields(p_w := power(signal))
    lag = trust.lag(w_n)
    # The step lowers every line, so a yield that depends on where the lines lie is in doubt.
    shift = SCHEMES[run.steps.scheme].frequency_error(w, h)
    moved = [yields(np.interp(w - share * shift, w, p_w)) for share in (0.5, 1)]
    resonant = _RESONANT * abs(np.log(moved / own)).max(axis=0) * _has_lines(run, w_n, fundamental)
    # Higher lines that the step has scrambled mix into lower harmonics, and the highest fold back.
    reaches_down = _has_lines(run, w, fundamental) | (w * h > FASTEST_TURN)
    scrambled = reaches_down * p_w * np.minimum(trust.resolution.error(w, h) / _SCRAMBLED, 1) ** 2
    above = np.interp(w_n + fundamental / 2, w, scrambled[::-1].cumsum()[::-1] * w[1])
    leak = _LEAK * np.sqrt(w_n**exponent * above / own)
    noise = np.sqrt(_noise_intensity(trust, w_n) * fundamental / own)
    of_step = np.linalg.norm([lag, resonant, leak, noise * _error_at_rest(run, h)], axis=0)
    adds_up = np.where(_is_above_gap(run, w_n), run.coherence, 1)
    causes = {TOO_LONG: of_step, TOO_FAINT: adds_up * noise * _solver_error(run)}
    of_basis, of_twins = map(run.kgrid_vector, ("basis_error", "twins"))
    if of_basis is not None and of_twins is not None:
        # Where the whole grid's currents cancel more than the twins' do, so do their errors.
        error, scale = (yields(power(run.depth * j)) for j in (of_basis, of_twins))
        # A few twins may miss a resonance, so no order is better than the whole current.
        least = _MISSED * (run.propagation or {}).get("basis_error", 0)
        causes[TOO_FEW] = np.sqrt(error / np.maximum(own, scale)).clip(least) / _BASIS_AMPLITUDE
    grid = None
    if errors := trust.subgrid_signals():
        grid = np.sqrt(np.max([yields(power(error)) for error in errors], axis=0) / own)
        # A sub-grid may agree with the whole by chance, so no order beats both of its neighbours.
        grid[2:-2] = np.maximum(grid[2:-2], np.minimum(grid[:-4], grid[4:]))
    return trust.verdict(w_n, causes, grid)


def _has_lines(run: Medium, w: np.ndarray, fundamental: float) -> np.ndarray:
    """There are none well below the gap, nor in a continuum that an absorber empties."""
    threshold = run.ionisation_threshold if run.input.get("absorber") else None
    return _is_above_gap(run, w) & (w < (threshold or np.inf) + fundamental)


def _is_above_gap(run: Medium, w: np.ndarray) -> np.ndarray:
    return w > _NEAR_GAP * (run.ground_state or {}).get("gap_ha", 0)


def _noise_intensity(trust: Trust, w: np.ndarray) -> np.ndarray:
    """That which a random change of the orbitals in each step gives, over its square."""
    total = _NOISE * trust.run.column("electrons")[0] * trust.run.times[-1] * trust.step
    return total * trust.run.per_cell**2 * w**4 / (w**4 + _NOISE_CORNER**4)


def _solver_error(run: Medium) -> float:
    if not run.propagation:
        return 0.0
    residual = run.propagation.get("solver_residual", run.steps.tolerance / 2)
    return hypot(residual, _ROUNDING * (run.steps.precision == "single"))


def _error_at_rest(run: Medium, step: float) -> float:
    """Without transport the ground state turns, and the rule's error in that sets it ringing."""
    scheme = SCHEMES[run.steps.scheme]
    levels = (run.ground_state or {}).get("eigenvalues_ha", [0])
    turn = 0 if scheme.gauge.transports else step * np.abs(levels).max(initial=0)
    return _AT_REST * scheme.rule.error_constant * turn**scheme.rule.order
