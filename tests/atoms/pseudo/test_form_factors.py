import numpy as np
import pytest

from pwtd.atoms.pseudo import FormFactors, read_pseudopotential
from tests.atoms.pseudo import samples

Q = np.concatenate([[0, 1e-7, 1e-3], np.random.default_rng(0).uniform(0, 12, 57)]).reshape(3, 20)


def form_factors(folder, text, q_max=12):
    return FormFactors(read_pseudopotential(samples.save(folder, text)), q_max)


def gaussian(width, q=Q):
    return np.exp(-0.5 * (q * width) ** 2)


def exact_projectors(q=Q):
    pairs = zip(samples.MOMENTA, samples.WIDTHS, strict=True)
    return np.array([(2 * np.pi) ** 1.5 * a ** (2 * l + 3) * gaussian(a, q) for l, a in pairs])


@pytest.mark.parametrize("write", [samples.upf1, samples.upf2, samples.psp8])
def test_gaussians_transform_to_gaussians(tmp_path, write):
    factors = form_factors(tmp_path, write())
    x = np.maximum(0.5 * (Q * samples.ION_WIDTH) ** 2, 1e-99)
    local = -2 * np.pi * samples.VALENCE * samples.ION_WIDTH**2 * np.expm1(-x) / x
    slopes = -np.square(samples.WIDTHS)[:, None, None] * exact_projectors()

    assert factors.local(Q) == pytest.approx(local, abs=1e-7)
    assert factors.core_density(Q) == pytest.approx(gaussian(samples.CORE_WIDTH), abs=1e-8)
    assert factors.atomic_density(Q) == pytest.approx(4 * gaussian(samples.ATOM_WIDTH), abs=1e-7)
    assert factors.projectors(Q) == pytest.approx(exact_projectors(), rel=1e-6, abs=1e-9)
    assert factors.projectors(Q, 1) == pytest.approx(slopes, rel=1e-6, abs=1e-9)
    assert factors.pseudo.angular_momenta == samples.MOMENTA
    assert factors.pseudo.couplings == pytest.approx(samples.DIAGONAL.diagonal())
    assert (factors.pseudo.symbol, factors.pseudo.functional) == ("Si", "pbe")


@pytest.mark.parametrize("write", [samples.upf1, samples.upf2])
def test_a_full_matrix_d_gives_the_same_operator(tmp_path, write):
    factors, q = form_factors(tmp_path, write(couplings=samples.COUPLED)), Q[0]
    found, exact = factors.projectors(q)[:2], exact_projectors(q)[:2]
    kernel = found.T * factors.pseudo.couplings[:2] @ found
    np.testing.assert_allclose(kernel, exact.T @ samples.COUPLED[:2, :2] @ exact, atol=1e-7)


def test_a_short_mesh_continues_as_a_coulomb_tail(tmp_path):
    factors = form_factors(tmp_path, samples.psp8(samples.linear_mesh(300, 0.01)))
    exact = 2 * np.pi * samples.VALENCE * samples.ION_WIDTH**2
    assert factors.local(np.array(0.0)) == pytest.approx(exact, abs=1e-7)


def test_the_average_potential_is_the_plain_integral_up_to_ten_bohr():
    from scipy.integrate import simpson

    pseudo = read_pseudopotential(samples.published_file("dojo/N.upf"))
    r, local_r = pseudo.r[pseudo.r <= 10], pseudo.local_r[pseudo.r <= 10]
    plain = 4 * np.pi * simpson(r * (r * local_r + pseudo.valence), x=r)
    assert FormFactors(pseudo, 1).local(np.zeros(1)) == pytest.approx(plain, abs=1e-7)


def test_tables_grow_without_changing_their_values(tmp_path):
    factors = form_factors(tmp_path, samples.upf2(samples.linear_mesh(399)), q_max=2)
    near = np.linspace(0, 2, 20_000)
    before = factors.projectors(near)
    np.testing.assert_allclose(before, exact_projectors(near), atol=1e-8)
    assert factors.projectors(Q) == pytest.approx(exact_projectors(), abs=1e-8)
    np.testing.assert_allclose(factors.projectors(near), before, atol=1e-14)
    assert factors.projectors(np.zeros((0, 3))).shape == (5, 0, 3)


def test_parts_that_a_file_leaves_out(tmp_path):
    text = samples.upf2().replace('proj="5"', 'proj="0"').replace(".true.", "F")
    local_only = form_factors(tmp_path, text)
    assert local_only.projectors(Q).shape == local_only.projectors(Q, 1).shape == (0, *Q.shape)
    assert not local_only.pseudo.has_core
    assert not local_only.core_density(Q).any()

    guess = form_factors(tmp_path, samples.psp8(extension=0)).atomic_density(np.array([0, 8]))
    assert guess == pytest.approx([samples.VALENCE, 0], abs=1e-6)


@pytest.mark.parametrize("symbol", ["H", "N"])
def test_published_twins_agree(symbol):
    upf, psp8 = (
        FormFactors(read_pseudopotential(samples.published_file(name)), 12)
        for name in (f"dojo/{symbol}.upf", f"psp8/{symbol}.psp8")
    )
    for key in ("symbol", "valence", "functional", "angular_momenta", "has_core"):
        assert getattr(psp8.pseudo, key) == getattr(upf.pseudo, key)
    assert psp8.pseudo.couplings == pytest.approx(upf.pseudo.couplings, rel=1e-7)
    assert psp8.projectors(Q) == pytest.approx(upf.projectors(Q), abs=1e-5)
    assert psp8.core_density(Q) == pytest.approx(upf.core_density(Q), abs=1e-7)
    # The UPF files reach further, with a tail of 1e-6 Ha on top of -Z/r.
    assert psp8.local(Q) == pytest.approx(upf.local(Q), abs=2e-3)
    assert upf.atomic_density(np.array(0)) == pytest.approx(upf.pseudo.valence, abs=1e-4)
