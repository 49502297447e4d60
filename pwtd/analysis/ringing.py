"""The signal after a kick, and what can be wrong with it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pwtd.analysis import optics, response
from pwtd.analysis.run import Run
from pwtd.analysis.scope import KICK_RANGE, frequencies, highest_frequency
from pwtd.analysis.transform import MIN_SAMPLES, Damping, spline
from pwtd.dynamics import SCHEMES
from pwtd.errors import InputError
from pwtd.fields import Kick
from pwtd.units import FS

STATIC = Damping("polynomial")  # flat at t = 0, so that it biases the static limit least
NOTED_SHARE = 0.02  # of the static limit
_SUM_RULE = 1.2  # times the electrons; nonlocal pseudopotentials bend the rule a little
_VIBRATION = 100.0  # about the time for which a force pushes an ion one way
_SIGNALS = ("dipole", "current", "spin_dipole", "spin_current")


def ringing_of(run: Run, kick: Kick) -> tuple[np.ndarray, Callable[..., np.ndarray], bool]:
    """The signal, what transforms it, and whether free electrons leave a steady part in it."""
    if run.has("polarization") and not kick.triplet:  # feedback lets no current stay
        return run.vector("polarization"), response.polarizability, False
    respond = response.susceptibility if run.is_crystal else response.polarizability
    return run.response_to(kick), respond, optics.is_metal(run)


def unphysical(run: Run, kick: Kick) -> list[str]:
    """What no ground state can give. It is judged under fixed windows, which do not overshoot."""
    t = run.times
    strength = kick.strength
    midpoint = run.rings_like_midpoint
    ringing, respond, has_drude = ringing_of(run, kick)
    signal = ringing @ kick.vector / strength
    static = static_limit(run, kick)
    found = []
    if has_drude and static <= 0:
        found.append("its Drude weight is negative. Try a longer run and more `kpoints`")
    elif static < 0:
        found.append(
            f"its dielectric constant, {1 + 4 * np.pi * static:.3g}, is below 1. "
            "Try a longer run and more `kpoints`"
            if run.is_crystal
            else f"its static polarizability, {static:.3g} au, is negative. A molecule needs "
            "vacuum around it, and a crystal needs `kpoints`"
        )
    if not run.is_crystal and "electrons" in run.columns:
        w = frequencies(highest_frequency([run], None, KICK_RANGE, []), Damping().line_width(t[-1]))
        alpha = respond(t, signal, strength, w, Damping(), midpoint)
        total = 2 / np.pi * np.trapezoid(w * alpha.imag, w)
        electrons = run.column("electrons")[0]
        if total > _SUM_RULE * electrons:
            found.append(
                f"its oscillator strengths add up to {total:.3g}, more than its {electrons:.4g} "
                "electrons. Add vacuum, and check that every electron is bound"
            )
    return [f"{run.folder} is unphysical: {cause}" for cause in found]


def static_limit(run: Run, kick: Kick, rows: int | None = None) -> float:
    """Along the kick, from so many rows. What stands for a metal's is its Drude weight."""
    ringing, respond, has_drude = ringing_of(run, kick)
    series = run.times[:rows], ringing[:rows] @ kick.vector / kick.strength, kick.strength
    if has_drude:
        return float(response.drude_weight(*series, run.rings_like_midpoint))
    return float(respond(*series, 0, STATIC, run.rings_like_midpoint).real[0])


def folded_share(run: Run, kick: Kick, step: float) -> float:
    """The share of the static limit that may be false, under the Gauss rule of two stages.

    It makes a line far above 1 / h ring slowly, at 12 / (w h^2), which adds f (w h^2 / 12)^2. The
    lines' mean energy is 4 T / 3 N, by the sum rule of Vinti, Phys. Rev. 41, 432 (1932).
    """
    if SCHEMES[run.scheme].stages < 2 or not run.ground_state or optics.is_metal(run):
        return 0.0
    electrons = run.column("electrons")[0]
    cutoff = run.setting(lambda s: s.electrons.cutoff if s.electrons else 0)
    kinetic = run.ground_state.get("kinetic_energy_ha", electrons * cutoff / 12)
    false = electrons * (4 * kinetic / (3 * electrons) * step**2 / 12) ** 2
    if run.is_crystal:  # where it measures twice as much
        false *= 2 * run.depth / run.setting(lambda s: s.atoms().volume)
    return false / max(abs(static_limit(run, kick)) - false, false / 10)


def refuse_own_motion(run: Run, kick: Kick) -> None:
    """Ions that would move with no kick too add their own dipole, which no kick's size scales."""
    if run.setting(lambda s: not s.propagation or s.propagation.ions == "fixed"):
        return
    if not run.setting(lambda s: s.velocities().any()):
        force = np.max(np.abs((run.ground_state or {}).get("forces_ha_per_bohr", np.inf)))
        whole = static_limit(run, kick)
        half = static_limit(run, kick, max(len(run.times) // 2, MIN_SAMPLES))
        if force * _VIBRATION < kick.strength or abs(whole - half) < NOTED_SHARE * abs(whole):
            return
    raise InputError(
        f"{run.folder}: its ions move by themselves, and that motion would pass for the response "
        "to the kick. Run the input again with `--set field=none --output unkicked.out`, and then "
        f"subtract that: `pwtd spectrum {run.folder} --unkicked unkicked.out`"
    )


def less_unkicked(run: Run, unkicked: Run) -> Run:
    """The run without the motion that its system has with no field."""
    if unkicked.is_model or unkicked.field().strength:
        raise InputError(f"unkicked: {unkicked.folder} must be a run with no field")
    for key in ("structure", "electrons", "absorber", "ions"):
        ours, theirs = (r.input.get(key, r.input["propagation"].get(key)) for r in (run, unkicked))
        if ours != theirs:
            raise InputError(f"unkicked: {unkicked.folder} and {run.folder} differ in `{key}`")
    t = run.times
    if len(unkicked.times) < MIN_SAMPLES or unkicked.times[-1] < t[-1] * (1 - 1e-9):
        needed = f"{t[-1] / FS:.4g} fs, in {MIN_SAMPLES} rows or more"
        raise InputError(f"unkicked: {unkicked.folder} must reach {needed}")
    names = [f"{name}_{axis}_au" for name in _SIGNALS for axis in "xyz"]
    own = {
        name: run.columns[name] - spline(unkicked.times, unkicked.columns[name])(t)
        for name in names
        if name in run.columns and name in unkicked.columns
    }
    return replace(run, columns=run.columns | own)
