"""A crystal in a field: its current, its susceptibility chi and its dielectric function."""

import math
from dataclasses import replace

import numpy as np

from pwtd.analysis import response
from pwtd.analysis.medium import Absorption, Medium, Ringing, Series, Summary
from pwtd.analysis.response import SlowResponse
from pwtd.analysis.run import Columns
from pwtd.analysis.transform import Damping, damped_transform, transform
from pwtd.errors import InputError
from pwtd.fields import Field, Kick
from pwtd.scf.fermi_dirac import METALLIC_GAP
from pwtd.units import ANGSTROM, EV, SPEED_OF_LIGHT

# Gaps, in units of the temperature. The carriers across a gap go as exp(-gap / 2 T).
_EMPTY_GAP = 20


class Crystal(Medium):
    """In the bulk, where epsilon = 1 + 4 pi chi and the conductivity is sigma = -i w chi."""

    kind = "dielectric"
    spin_vector = "spin_current"
    derivatives = 1
    respond = staticmethod(response.susceptibility)
    peak_column = "oscillator_strength_per_bohr3"
    strength_column = "strength_per_ev_bohr3"
    has_lines = False
    folding = 2.0
    coherence = 1.0
    _static_name = "dielectric_constant{}"
    _drude_name = "drude_weight_tensor_au"
    _conductivity_name = "conductivity{}_au"
    _tensor_name = "epsilon_{}_{}"

    @property
    def signal(self) -> np.ndarray:
        return self.depth * self.true_current

    @property
    def per_cell(self) -> float:
        return self.depth / self.settings.atoms().volume

    @property
    def is_metal(self) -> bool:
        return self._gap_over_temperature() < METALLIC_GAP or bool(self.settings.initial_state)

    @property
    def kpoint_error(self) -> float | None:
        if not self.electrons.kpoints:
            return 0.0
        return (self.propagation or {}).get("kpoint_error") if self.kgrid else None

    def _gap_over_temperature(self) -> float:
        if not (temperature := self.electrons.temperature):
            return math.inf
        gap = (self.ground_state or {}).get("gap_ha")
        return gap / temperature if isinstance(gap, float) else 0

    def notes_on_carriers(self) -> list[str]:
        """Between a metal and an insulator, the true steady current and the false one are alike."""
        if self.settings.initial_state:
            kept = "kept as a metal's, with the false part that a finite k-grid gives"
            return [f"the initial state has free carriers, so the steady current is {kept}"]
        if not 1 < (ratio := self._gap_over_temperature()) < _EMPTY_GAP:
            return []
        taken = (
            "kept as a metal's, with the false part that a finite k-grid gives"
            if self.is_metal
            else "removed as an insulator's, with the true part that thermal carriers give"
        )
        return [f"the gap is {ratio:.1f} times the temperature, so the steady current is {taken}"]

    def ringing(self, kick: Kick, correct_step: bool = True) -> Ringing:
        current = super().ringing(kick, correct_step)
        if self.has("polarization") and not kick.triplet:  # an induced field lets no current stay
            polarisation = self.vector("polarization")
            return replace(current, signal=polarisation, respond=response.polarizability)
        return replace(current, has_drude=self.is_metal)

    def kick_response(
        self, w: np.ndarray, functions: Columns, statics: Columns, ringing: Ringing, width: float
    ) -> tuple[Columns, Summary]:
        is_screened = self.steps.induced_field and not ringing.kick.triplet
        table: Columns = {}
        summary: Summary = {}
        for suffix, chi in functions.items():
            static = float(statics[suffix])
            if ringing.has_drude:
                chi = chi - static / (w * (w + 1j * width))
                summary |= self._drude_summary(static, suffix)
            elif is_screened:  # the response to the applied field is (1 - 1 / epsilon) / 4 pi
                chi = chi / (1 - 4 * np.pi * chi)
                static /= 1 - 4 * np.pi * static
            table |= self._optical_constants(w, chi, suffix)
            if not self.is_metal:
                summary[self._static_name.format(suffix)] = self._static(static)
            has_plasmon = f"loss{suffix}" in table and (is_screened or self.is_metal)
            if has_plasmon and 0 < (peak := table[f"loss{suffix}"].argmax()) < len(w) - 1:
                summary[f"loss_peak{suffix}_ev"] = float(w[peak] / EV)
        return table, summary

    def tensors(
        self,
        w: np.ndarray,
        function: np.ndarray,
        static: np.ndarray,
        ringing: Ringing,
        width: float,
    ) -> tuple[str, np.ndarray, dict[str, np.ndarray]]:
        chi = np.concatenate([[static], function])
        if ringing.has_drude:
            chi[1:] -= np.multiply.outer(1 / (w * (w + 1j * width)), static)
        elif self.steps.induced_field and not ringing.kick.triplet:
            chi = np.linalg.solve(np.eye(3) - 4 * np.pi * chi, chi)
        unit = self._static(0)
        shown = unit * np.eye(3) + (self._static(1) - unit) * chi
        statics = {} if self.is_metal else {self._static_name.format("_tensor"): shown[0].real}
        return (
            self._tensor_name,
            shown[1:],
            {self._drude_name: static} if ringing.has_drude else statics,
        )

    def unphysical(self, ringing: Ringing) -> list[str]:
        static = ringing.static_limit()
        cure = "Try a longer run and more `kpoints`"
        if ringing.has_drude and static <= 0:
            return [f"its Drude weight is negative. {cure}"]
        if static < 0:
            return [f"its dielectric constant, {1 + 4 * np.pi * static:.3g}, is below 1. {cure}"]
        return []

    def radiating(self, applied: Field, notes: list[str]) -> tuple[np.ndarray, SlowResponse | None]:
        # A metal's current in step with A is real, and a run with feedback has removed it.
        if self.is_metal or self.has_feedback:
            return self.signal, None
        t = self.times
        signal = self.signal
        time_scale = max(min(pulse.time_scale for pulse in applied.pulses), t[-1] / len(t))
        slow = response.fit_slow_response(t, signal, self.vector("vector_potential"), time_scale)
        cause = "the pulse is too fast or too strong to give the dielectric function"
        if not self.kgrid:  # an older run, whose false current is known only through this fit
            signal = slow.current
            cause += (
                ", and the false current is fitted only roughly: do not rely on the first harmonic"
            )
        if slow.susceptibility is None:
            notes.append(cause)
        return signal, slow

    def linear_response(
        self, slow: SlowResponse | None, w: np.ndarray, end: float | None, notes: list[str]
    ) -> tuple[Columns, Summary]:
        if self.is_metal and not self.has_feedback and end is not None:
            direction = np.linalg.svd(self.vector("field"), full_matrices=False)[2][0]
            notes.append("the dielectric function holds only if the pulse is weak")
            return self._within_bandwidth(self.signal, direction, w, end), {}
        if not slow or slow.susceptibility is None:
            return {}, {}
        name = self._static_name.format("")
        summary = {
            name: self._static(slow.susceptibility),
            f"{name}_uncertainty": self._static(slow.uncertainty) - self._static(0),
        }
        if end is None:
            return {}, summary
        return self._within_bandwidth(slow.linear_current, slow.direction, w, end), summary

    def _within_bandwidth(
        self, linear_current: np.ndarray, direction: np.ndarray, w: np.ndarray, end: float
    ) -> Columns:
        """sigma = J(w) / E(w), where the pulse has strength. Ringing is damped after its `end`."""
        t = self.times
        after = np.maximum(t - end, 0)
        window = Damping("cosine")(after, after[-1] or 1)
        series = (np.stack([linear_current, self.vector("field")]) @ direction).T
        current, electric = transform(t, series * window[:, None], w).T
        band = (abs(electric) > 0.1 * abs(electric).max()) & (w * t[-1] > 2 * np.pi)
        chi = 1j * current[band] / (w[band] * electric[band])
        return {"energy_ev": w[band] / EV} | self._optical_constants(w[band], chi, "")

    def absorption(
        self, probes: list[Series], w: np.ndarray, damping: Damping, midpoint: bool
    ) -> Absorption:
        if damping.pade:
            raise InputError(
                "pade: it does not suit the steady current that a pump leaves: take a window"
            )
        # An insulator's steady current is the k-grid's fault. What the pump adds to it is real.
        false = 0 if self.is_metal else response.drude_weight(*probes[0], 1, midpoint)
        curves = [damped_transform(t, j - false, w, damping, midpoint).real for t, j in probes]
        return Absorption(self._conductivity_name, r"Re $\sigma$ (a.u.)", curves, clear_from=2)

    def plotted(self) -> dict[str, np.ndarray]:
        return {
            "Polarisation (a.u.)": self.vector_or_zero("polarization"),
            "Current density (a.u.)": self.true_current,
            "Spin current (a.u.)": self.vector_or_zero(self.spin_vector),
        }

    def _static(self, chi: float) -> float:
        return 1 + 4 * np.pi * chi

    def _drude_summary(self, weight: float, suffix: str) -> Summary:
        return {
            f"drude_weight{suffix}_au": weight,
            f"drude_frequency{suffix}_ev": math.sqrt(4 * np.pi * max(weight, 0)) / EV,
        }

    def _optical_constants(self, w: np.ndarray, chi: np.ndarray, suffix: str) -> Columns:
        epsilon = 1 + 4 * np.pi * chi
        index = np.sqrt(epsilon)  # of refraction
        return {
            f"epsilon{suffix}_real": epsilon.real,
            f"epsilon{suffix}_imag": epsilon.imag,
            f"conductivity{suffix}_real_au": w * chi.imag,
            f"conductivity{suffix}_imag_au": -w * chi.real,
            f"loss{suffix}": -(1 / epsilon).imag,
            f"reflectivity{suffix}": abs((index - 1) / (index + 1)) ** 2,
        }


class Layer(Crystal):
    """A slab in vacuum. All is for each unit of area, so chi is a polarizability, in bohr."""

    kind = "layer"
    peak_column = "oscillator_strength_per_bohr2"
    strength_column = "strength_per_ev_bohr2"
    _static_name = "static_polarizability{}_angstrom"
    _conductivity_name = "sheet_conductivity{}_au"
    _tensor_name = "polarizability_{}_{}_angstrom"
    _drude_name = "sheet_drude_weight_tensor_au"

    @property
    def depth(self) -> float:
        return self.settings.atoms().heights[2]

    def _static(self, chi: float) -> float:
        return chi / ANGSTROM

    def _drude_summary(self, weight: float, suffix: str) -> Summary:
        return {f"sheet_drude_weight{suffix}_au": weight}

    def _optical_constants(self, w: np.ndarray, chi: np.ndarray, suffix: str) -> Columns:
        """The absorbance is that of a weak absorber."""
        return {
            f"polarizability{suffix}_real_angstrom": chi.real / ANGSTROM,
            f"polarizability{suffix}_imag_angstrom": chi.imag / ANGSTROM,
            f"sheet_conductivity{suffix}_real_au": w * chi.imag,
            f"sheet_conductivity{suffix}_imag_au": -w * chi.real,
            f"absorbance{suffix}": 4 * np.pi * w * chi.imag / SPEED_OF_LIGHT,
        }
