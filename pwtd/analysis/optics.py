"""A crystal's optical constants from its susceptibility chi, and a metal's free electrons."""

import numpy as np

from pwtd.analysis.run import Columns, Run
from pwtd.kohn_sham.fermi import METALLIC_GAP
from pwtd.units import EV

# Gaps, in units of the temperature. The carriers across a gap go as exp(-gap / 2 T).
_EMPTY_GAP = 20


def is_metal(run: Run) -> bool:
    return run.is_crystal and run.gap_over_temperature() < METALLIC_GAP


def notes_on_carriers(run: Run) -> list[str]:
    """Between a metal and an insulator, the true steady current and the false one are alike."""
    ratio = run.gap_over_temperature() if run.is_crystal else 0
    if not 1 < ratio < _EMPTY_GAP:
        return []
    taken = (
        "kept as a metal's, with the false part that a finite k-grid gives"
        if ratio < METALLIC_GAP
        else "removed as an insulator's, with the true part that thermal carriers give"
    )
    return [f"the gap is {ratio:.1f} times the temperature, so the steady current is {taken}"]


def drude(w: np.ndarray, weight: float, width: float) -> np.ndarray:
    """The susceptibility of free electrons that collide at the rate `width`."""
    return -weight / (w * (w + 1j * width))


def columns(w: np.ndarray, chi: np.ndarray, suffix: str) -> Columns:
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


def metal_summary(table: Columns, weight: float, suffix: str) -> dict[str, float]:
    """The plasmon is the peak of the loss function, if that lies within the table."""
    summary = {
        f"drude_weight{suffix}_au": float(weight),
        f"drude_frequency{suffix}_ev": float(np.sqrt(4 * np.pi * max(weight, 0)) / EV),
    }
    if 0 < (peak := int(table[f"loss{suffix}"].argmax())) < len(table["energy_ev"]) - 1:
        summary[f"loss_peak{suffix}_ev"] = float(table["energy_ev"][peak])
    return summary
