"""The parts for authors, against NumPy and SciPy in float64."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, special

from mrplug import maths
from tests.truth import OBLIQUE, unit

SEEDS = st.integers(0, 2**32 - 1).map(np.random.default_rng)
LEAST_SQUARES, EIGH = jax.jit(maths.least_squares), jax.jit(maths.eigh3)
SOLVE = jax.jit(lambda a, b: maths.cholesky_solve(maths.cholesky_factor(a), b))
PACKED = jax.jit(maths.solve_packed, static_argnames="unroll")
LINEAR, NEAREST = jax.jit(maths.sample_linear), jax.jit(maths.sample_nearest)


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64(True):
        yield


@given(SEEDS)
def test_solvers(random):
    rows, rhs, weights = random.normal(size=(9, 4)), random.normal(size=9), random.random(9)
    weights[0] = 0
    normal, target = rows.T * weights @ rows, rows.T * weights @ rhs
    wanted, rhs[0] = np.linalg.solve(normal, target), np.nan
    packed = [PACKED(normal[np.triu_indices(4)], target, unroll=flag)[0] for flag in (False, True)]
    for found in (LEAST_SQUARES(rows, rhs, weights), SOLVE(normal, target), *packed):
        np.testing.assert_allclose(found, wanted, 1e-8, 1e-10)


def test_a_system_without_a_solution_gives_nan():
    assert np.isnan(LEAST_SQUARES(np.ones((9, 4)), np.ones(9), np.ones(9))).all()
    assert not np.isfinite(SOLVE(-np.eye(4), np.ones(4))).any()


def test_a_last_axis_of_voxels():
    rows, rhs = (np.random.default_rng(0).normal(size=size) for size in ((9, 4), (9, 5)))
    np.testing.assert_allclose(maths.least_squares(rows, rhs), np.linalg.lstsq(rows, rhs)[0])


@given(SEEDS, st.lists(st.sampled_from([-1, 0, 1, 1 + 1e-9, 3]), min_size=3, max_size=3))
def test_eigenvalues_that_may_coincide(random, wanted):
    turn = np.linalg.qr(random.normal(size=(3, 3)))[0]
    values, vectors = map(np.asarray, EIGH(matrix := turn * wanted @ turn.T))
    np.testing.assert_allclose(values, sorted(wanted, reverse=True), atol=1e-13)
    np.testing.assert_allclose(vectors.T * values @ vectors, matrix, atol=1e-13)
    np.testing.assert_allclose(vectors @ vectors.T, np.eye(3), atol=1e-13)


@pytest.mark.parametrize("basis", [maths.sh_basis, jax.jit(maths.sh_basis, static_argnums=1)])
def test_the_sh_basis(basis):
    vectors = np.vstack([np.random.default_rng(0).normal(size=(20, 3)), np.eye(3), [0, 0, -2]])
    x, y, z = unit(vectors).T
    orders = [(d, m) for d in range(0, 9, 2) for m in range(-d, d + 1)]
    for column, (degree, m) in zip(np.transpose(basis(vectors, 8)), orders, strict=True):
        full = special.sph_harm_y(degree, abs(m), np.arccos(z), np.arctan2(y, x))
        wanted = (full.imag if m < 0 else full.real) * (np.sqrt(2) if m else 1)
        np.testing.assert_allclose(column, wanted, atol=1e-12)
    assert maths.sh_degrees(8).tolist() == [degree for degree, _ in orders]


@given(SEEDS)
def test_sampling_at_scanner_positions(random):
    data, voxels = random.normal(size=(3, 4, 5)), random.uniform(-1, 4, (50, 3))
    positions = voxels @ OBLIQUE[:3, :3].T + OBLIQUE[:3, 3]
    inside = ((voxels > -0.5) & (voxels < np.subtract(data.shape, 0.5))).all(axis=1)
    for sample, order in ((NEAREST, 0), (LINEAR, 1)):
        wanted = ndimage.map_coordinates(data, voxels.T, order=order, mode="nearest")
        found = sample(data, positions, OBLIQUE, fill=-9.0)
        np.testing.assert_allclose(found, np.where(inside, wanted, -9), atol=1e-10)
