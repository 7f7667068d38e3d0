"""The gradient of each function on arrays, against central differences in float64."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import mrplug
from mrplug import maths
from mrplug_peaks import convert_peaks, peak_amplitudes
from mrplug_sh import evaluate_sh, find_peaks, fit_sh
from mrplug_tensor import fit_tensor, tensor_metrics
from tests.truth import OBLIQUE

RANDOM = np.random.default_rng(0)
DIRECTIONS = mrplug.spread_directions(20)
TABLE = np.vstack([[0, 0, 0, 0], *(np.c_[DIRECTIONS, np.full(20, b)] for b in (1000, 2000))])
MATRIX = np.array([[17, 1, 0], [1, 5, -2], [0, -2, 3]]) * 1e-4
SIGNAL = np.exp(-TABLE[:, 3] * np.einsum("ni,ij,nj->n", TABLE[:, :3], MATRIX, TABLE[:, :3]))
SIGNAL *= RANDOM.uniform(0.95, 1.05, len(TABLE))
WIDTHS = {"3vector": 3, "unit3vector": 3, "spherical": 3, "unitspherical": 2}
METRICS = ["adc", "fa", "ad", "rd", "cl", "cp", "cs", "na", "mo", "value", "mk", "ak", "rk"]


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64(True):
        yield


def check(function, values, smooth=None):
    """Gradients are finite in all rows, and equal the differences in those that are `smooth`."""

    def total(x):
        flat = jnp.concatenate([leaf.ravel() for leaf in jax.tree.leaves(function(x))])
        return jnp.sum(jnp.where(jnp.isnan(flat), 0, flat) * jnp.cos(jnp.arange(len(flat))))

    values, both = np.array(values, float), jax.jit(jax.value_and_grad(total))
    slopes = np.asarray(both(values)[1])
    assert slopes.dtype == np.float64
    assert np.isfinite(slopes).all()
    assert not slopes[np.isnan(values)].any()
    for row, _ in itertools.product(smooth or range(len(values)), range(3)):
        step = np.zeros_like(values)
        step[row] = RANDOM.normal(0, 1e-6, values.shape[1:])
        difference = (both(values + step)[0] - both(values - step)[0]) / 2
        np.testing.assert_allclose(np.sum(slopes * step), difference, 1e-4, 1e-13)


@pytest.mark.parametrize(("source", "target"), [*itertools.product(WIDTHS, repeat=2)])
def test_convert_peaks(source, target):
    turn = mrplug.Image.from_array(np.zeros((1, 1, 1)), OBLIQUE).header.rotation
    pole = [0, 0, 1] @ turn if "vector" in source else [1, 0, 0]
    rows = np.array([[0.3, 0.5, 0.8], [np.nan] * 3, [0, 0, 0], pole])[:, -WIDTHS[source] :]
    linear = target == "3vector" and "unit" not in source
    check(lambda x: convert_peaks(x, source, target, turn), rows, [0, 1, 2] if linear else [0, 1])


def test_the_angles_of_a_pole():
    check(lambda x: convert_peaks(x, "3vector", "spherical"), [[1, 1, 1], [0, 0, -2]], [0])


def test_peak_amplitudes():
    check(peak_amplitudes, [[1, -1, 0.5], [0, 0, 0], [np.nan] * 3, [0, 0, 2]])


@pytest.mark.parametrize("options", [{}, {"kurtosis": True}, {"constrain": True}])
def test_fit_tensor(options):
    def fit(x):
        results = fit_tensor(x, TABLE, iterations=1, **options)
        return results["dt"] * 1e3, results["b0"], results["predicted"], results.get("dkt")

    gap = np.where(np.arange(len(TABLE)) == 5, np.nan, SIGNAL)
    check(fit, [SIGNAL, gap, 0 * SIGNAL, np.nan * SIGNAL], [0, 1])


def test_a_traced_gradient_table():
    fit = jax.jit(lambda table: fit_tensor(SIGNAL, table, kurtosis=True))
    for name, wanted in fit_tensor(jnp.array(SIGNAL), TABLE, kurtosis=True).items():
        np.testing.assert_allclose(fit(TABLE)[name], wanted, 1e-7, 1e-12)
    assert np.isnan(fit(np.c_[TABLE[:, :3], np.minimum(TABLE[:, 3], 1000)])["dt"]).all()


def test_tensor_metrics():
    def measure(x):
        results = tensor_metrics(x[:, :6], [*METRICS, "vector"], dkt=x[:, 6:], rk_ndirs=10)
        return results | {"vector": results["vector"] ** 2}

    tensors = [[1.7, 0.5, 0.3, 0.1, 0, -0.2], [0] * 6, [1, 1, 1, 0, 0, 0], [2, 1, 1, 0, 0, 0]]
    check(measure, np.c_[tensors, RANDOM.uniform(0, 1, (4, 15))], [0])


@pytest.mark.parametrize("sigma", [None, 0.05])
def test_fit_sh(sigma):
    rows = [SIGNAL[1:21], np.zeros(20)]
    check(lambda x: fit_sh(x, DIRECTIONS, 4, sigma=sigma), rows, [0] if sigma else None)


@pytest.mark.parametrize("nonnegative", [False, True])
def test_evaluate_sh(nonnegative):
    rows = [RANDOM.normal(size=15), np.zeros(15)]
    check(lambda x: evaluate_sh(x, DIRECTIONS, nonnegative=nonnegative), rows)


def test_find_peaks():
    lobes = np.array([1, 0.7]) @ maths.sh_basis([[1, 0.2, 0.1], [-0.1, 1, 0.5]], 4)
    check(lambda x: find_peaks(x, 4) ** 2, [lobes, np.zeros(15), np.full(15, np.nan)], [0])


def test_the_parts_for_authors():
    def parts(x):
        matrix, rhs = x[0, :12].reshape(4, 3), x[0, 12:]
        normal, place = matrix.T @ matrix, jnp.array([0.3, 0.6, 0.2]) + x[0, :3] / 10
        return (
            maths.least_squares(matrix, rhs, rhs**2),
            maths.cholesky_solve(maths.cholesky_factor(normal), rhs[:3]),
            [part**2 for part in maths.eigh3(normal)],
            maths.sh_basis(jnp.vstack([matrix, x[1, :3]]), 4)[:4],
            maths.sample_linear(x[0].reshape(2, 2, 2, 2), place, np.eye(4)),
        )

    check(parts, [RANDOM.normal(size=16), np.zeros(16)])


def test_float64_in_gives_float64_out():
    results = [
        *fit_tensor(SIGNAL, TABLE).values(),
        *tensor_metrics(np.arange(6.0)).values(),
        fit_sh(SIGNAL[1:21], DIRECTIONS, 4),
        evaluate_sh(np.ones(15), DIRECTIONS),
        find_peaks(np.ones(15)),
        convert_peaks(np.ones(3)),
        peak_amplitudes(np.ones(3)),
    ]
    assert {result.dtype.name for result in results} == {"float64"}
