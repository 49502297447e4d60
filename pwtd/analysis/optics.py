"""A crystal's optical constants from its susceptibility chi, and a metal's free electrons."""

import numpy as np

from pwtd.analysis.run import Columns, Run
from pwtd.scf.fermi_dirac import METALLIC_GAP
from pwtd.units import ANGSTROM, EV, SPEED_OF_LIGHT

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


def layer_columns(w: np.ndarray, alpha: np.ndarray, suffix: str) -> Columns:
    """From the polarizability for each unit of area. The absorbance is that of a weak absorber."""
    return {
        f"polarizability{suffix}_real_angstrom": alpha.real / ANGSTROM,
        f"polarizability{suffix}_imag_angstrom": alpha.imag / ANGSTROM,
        f"sheet_conductivity{suffix}_real_au": w * alpha.imag,
        f"sheet_conductivity{suffix}_imag_au": -w * alpha.real,
        f"absorbance{suffix}": 4 * np.pi * w * alpha.imag / SPEED_OF_LIGHT,
    }


def unscreened(chi: np.ndarray) -> np.ndarray:
    """With the induced field, the response to the applied field is (1 - 1 / epsilon) / 4 pi."""
    return chi / (1 - 4 * np.pi * chi)


def drude_summary(weight: float, suffix: str, is_slab: bool) -> dict[str, float]:
    if is_slab:
        return {f"sheet_drude_weight{suffix}_au": float(weight)}
    return {
        f"drude_weight{suffix}_au": float(weight),
        f"drude_frequency{suffix}_ev": float(np.sqrt(4 * np.pi * max(weight, 0)) / EV),
    }


def plasmon(table: Columns, suffix: str) -> dict[str, float]:
    """The peak of the loss function, if that lies within the table."""
    if 0 < (peak := int(table[f"loss{suffix}"].argmax())) < len(table["energy_ev"]) - 1:
        return {f"loss_peak{suffix}_ev": float(table["energy_ev"][peak])}
    return {}
