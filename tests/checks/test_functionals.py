"""Functionals that run, but are not whole."""

import pytest
from pyscf.dft.libxc import libxc_version

from pwtd.checks.advisories import input_warnings
from pwtd.io.input import settings_from_dict
from pwtd.xc.completeness import shortcomings
from pwtd.xc.names import SHORT_NAMES
from tests.checks.cases import molecule, run, warned
from tests.helpers import needs


def helium(xc, **keys):
    return molecule(atoms="He 0 0 0", cell=[9] * 3, electrons={"xc": xc} | keys)


@pytest.mark.parametrize(
    "xc, keys, cause",
    [
        pytest.param("mgga_x_r2scan", {}, "has no correlation", marks=needs("mgga")),
        pytest.param("hyb_gga_x_n12_sx", {}, "has no correlation", marks=needs("exact_exchange")),
        ("gga_c_pbe", {}, "has no exchange"),
        ("lda_x+gga_x_pbe+gga_c_pbe", {}, "lda_x and gga_x_pbe each hold exchange"),
        pytest.param(
            "hyb_gga_xc_b3lyp+gga_c_lyp", {}, "each hold correlation", marks=needs("exact_exchange")
        ),
        ("gga_xc_beefvdw", {}, "nonlocal van der Waals"),
        ("gga_x_optb88_vdw+lda_c_pw", {}, "nonlocal van der Waals"),
        ("gga_xc_b97_d", {}, "term for dispersion"),
        ("gga_xc_b97_3c", {}, "term for dispersion"),
        ("lda_x_erf+lda_c_pw", {}, "only some distances"),
        ("lda_x+lda_c_epc17", {}, "with protons"),
        ("lda_xc_ksdt", {}, "at zero temperature: "),
        ("lda_xc_gdsmfb", {"temperature": "1 eV"}, "whatever electrons.temperature is"),
    ],
)
def test_a_missing_or_doubled_part_is_named(xc, keys, cause):
    assert cause in "\n".join(input_warnings(settings_from_dict(helium(xc, **keys))))


def test_whole_functionals_draw_no_warning():
    others = "gga_xc_hcth_407", "lda_xc_teter93", "hyb_gga_x_n12_sx+gga_c_n12_sx"
    for xc in {*SHORT_NAMES.values(), *others, "hyb_gga_xc_lc_wpbe", "gga_x_wpbeh+gga_c_pbe"}:
        assert not list(shortcomings(xc, True)), xc


def test_half_a_functional_still_runs_and_libxcs_version_is_recorded():
    result = run(helium("lda_x"))
    assert result.finished and "lda_x has no correlation" in warned(result)
    assert result.summary["versions"]["libxc"] == libxc_version()
