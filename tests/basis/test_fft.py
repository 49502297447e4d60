import json
from contextlib import nullcontext

import numpy as np
import pytest

from pwtd.basis.fft import fftw, wisdom
from pwtd.basis.fft.slabs import Slabs
from pwtd.basis.grid import Grid
from pwtd.basis.sphere import Sphere, fft_shape
from pwtd.parallel.comm import Comm
from pwtd.parallel.layout import Layout
from tests.basis import against_numpy
from tests.basis.against_numpy import CELL, ENGINES, PRECISIONS, check
from tests.helpers import ROOT, run_python

SMOOTH = [n for n in range(6, 130) if 30**8 % n == 0]
KPOINT = np.array([0.1, -0.2, 0.05])
both_engines = pytest.mark.parametrize("fft", ENGINES)


@pytest.fixture(autouse=True)
def quick_plans(monkeypatch):
    monkeypatch.setattr(fftw, "_EFFORT", "FFTW_ESTIMATE")
    monkeypatch.setattr(wisdom, "remembered", nullcontext)


@pytest.mark.usefixtures("each_build")
@both_engines
@pytest.mark.parametrize("dtype, error", PRECISIONS)
@pytest.mark.parametrize("axis", range(3))
def test_every_length_agrees_with_numpy(fft, dtype, error, axis):
    sphere = Sphere(CELL, 2.0, KPOINT, Comm())
    for n in SMOOTH:
        shape = tuple(np.roll([n, 6, 9], axis).tolist())
        check(Slabs(sphere, shape, np.finfo(dtype).dtype, Layout(Comm()), fft), sphere, error)


@pytest.mark.parametrize("fft, threads", [("native", 1), ("fftw", 1), ("fftw", 3)])
def test_spheres_of_many_sticks_and_planes_share_a_grid(fft, threads, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", str(threads))
    monkeypatch.setattr(fftw, "_PLANES_BYTES", 10**5)  # the last run of planes is then a short one
    grid = Grid(CELL, 140.0, Layout(Comm()), complex, fft)
    for cutoff, kpoint in (35, KPOINT), (35, -3 * KPOINT), (20, KPOINT), (140, 0 * KPOINT):
        check(grid, Sphere(CELL, cutoff, kpoint, Comm()), 1e-14)


@pytest.mark.usefixtures("each_build")
@pytest.mark.parametrize("dtype", [np.complex64, complex])
def test_blocks_that_go_together_give_what_each_does_alone(dtype):
    grid = Grid(CELL, 40.0, Layout(Comm()), dtype, "native")
    spheres = [Sphere(CELL, cutoff, KPOINT * cutoff, Comm()) for cutoff in (4, 10, 7)]
    transforms = [grid.wide_transform(sphere, 2) for sphere in spheres]
    random = np.random.default_rng(0).random
    blocks = [random((n, 2 * s.size)).view(complex).astype(dtype) for n, s in enumerate(spheres, 1)]
    diagonals = [random(s.size).astype(grid.real) for s in spheres]
    weights, out = random(3), list(map(np.empty_like, blocks))
    together_r, alone_r = grid.zeros(wide=True), grid.zeros(wide=True)
    joined = transforms[0].joined(transforms)
    joined.add_density(blocks, weights, [together_r] * 3)
    joined.multiply(blocks, [together_r] * 3, diagonals, out)
    for transform, psi, weight, t, found in zip(
        transforms, blocks, weights, diagonals, out, strict=True
    ):
        transform.add_density(psi, weight, alone_r)
        transform.multiply(product := psi.copy(), together_r)
        assert found == pytest.approx(product + t * psi, rel=10 * float(np.finfo(dtype).eps))
    assert np.array_equal(together_r, alone_r)
    with pytest.raises(ValueError, match="another sphere"):
        joined.add_density(blocks[::-1], weights, [together_r] * 3)


def test_ranks_may_have_no_planes_sticks_or_bands():
    done = run_python(["-m", against_numpy.__name__], 5, ROOT)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == {fft: [0, 0] for fft in ENGINES}


def test_ranks_that_outnumber_the_slabs_all_share_the_densitys_grid():
    done = run_python(["-m", "tests.basis.by_lines"], 4, ROOT)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == {"native": [3, 2, 2, 2], "fftw": [9, 9, 9, 9]}


@both_engines
def test_sums_over_the_grid_are_those_of_the_whole_function(fft):
    grid, random = Grid(CELL, 9.0, Layout(Comm()), complex, fft), np.random.default_rng(0)
    axes = [random.normal(size=n) for n in grid.shape]
    x, y, z = grid.along_axes(*axes)
    f_r = grid.to_grid(random.normal(size=2 * grid.sphere.size).view(complex))
    whole = grid.on_root(f_r)
    assert np.allclose(grid.on_root(grid.zeros() + x * y * z), np.einsum("i,j,k", *axes))
    for axis, moment in enumerate(grid.moments(f_r, x, y, z)):
        planes = np.moveaxis(whole, axis, 0).sum(axis=(1, 2))
        assert moment == pytest.approx(planes @ axes[axis])
        between = grid.plane_sum(f_r, axis, 1 - 0.25 / len(planes))
        assert between == pytest.approx(0.75 * planes[0] + 0.25 * planes[-1])


@both_engines
@pytest.mark.parametrize("dtype, error", PRECISIONS)
@pytest.mark.parametrize("shape", [(8, 9, 4), (9, 6, 10), (72, 9, 6)])
def test_the_derivative_along_x_is_that_of_the_planewaves(fft, dtype, error, shape):
    sphere = Sphere(CELL, 0.6, np.zeros(3), Comm())
    grid = Slabs(sphere, shape, np.finfo(dtype).dtype, Layout(Comm()), fft)
    x, y, z = grid.along_axes(*(2 * np.pi * np.arange(n) / n for n in shape))
    f_r, out_r = grid.zeros(), grid.zeros()
    f_r[:] = np.sin(3 * x + y) * np.cos(z)
    slope = 3 * np.cos(3 * x + y) * np.cos(z)
    for add, times in (False, 2), (True, 4), (False, 2):
        grid.differentiate(f_r, out_r, 2, add)
        assert abs(out_r - times * slope).max() < 100 * error


@both_engines
def test_arrays_of_another_precision_are_refused(fft):
    grid = Grid(CELL, 2.0, Layout(Comm()), complex, fft)
    with pytest.raises(ValueError, match="precision"):
        grid.from_grid(grid.zeros().astype(np.float32))
    with pytest.raises(ValueError, match="precision"):
        grid.transform.to_grid(np.zeros(grid.sphere.size, np.complex64), grid.zeros())


def test_many_kpoints_take_few_plans(monkeypatch):
    plans, plan = [], fftw._plan
    monkeypatch.setattr(fftw, "_plan", lambda *arguments: plans.append(1) or plan(*arguments))
    grid = Grid(CELL, 40.0, Layout(Comm()), complex, "fftw")
    for kpoint in np.random.default_rng(0).uniform(-0.5, 0.5, (100, 3)):
        sphere = Sphere(CELL, 10.0, kpoint, Comm())
        grid.wide_transform(sphere, 1).multiply(np.ones((1, sphere.size), complex), grid.zeros())
    assert 6 <= len(plans) <= 20  # one sphere takes 6


def test_the_sphere_is_what_a_search_finds():
    kpoint = np.array([0.3, 0.1, -0.2])
    sphere = Sphere(CELL, 7.0, kpoint, Comm())
    miller = np.mgrid[-9:10, -9:10, -9:10].reshape(3, -1).T
    vectors = miller @ sphere.reciprocal + kpoint
    assert np.allclose(sphere.vectors().T, vectors[(vectors**2).sum(axis=1) <= 14], atol=1e-13)


def test_a_tiny_cell_gets_a_grid_that_can_be_transformed():
    assert fft_shape(np.diag([0.5, 2.0, 2.6]), 20) == (4, 6, 6)
