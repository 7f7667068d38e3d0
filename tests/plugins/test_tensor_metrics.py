import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import mrplug
from mrplug_tensor import tensor_metrics
from tests import truth
from tests.running import refused, run

NAMES = ["adc", "fa", "ad", "rd", "cl", "cp", "cs", "na", "mo", "value", "vector"]
EIGENVALUE = st.sampled_from([0, 1, 1, 1 + 1e-9, 1 + 1e-5, -1, 0.3]) | st.integers(-50, 50)


def packed(matrices):
    return matrices[..., [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]]


@given(st.tuples(*[EIGENVALUE] * 3), st.integers(0, 50), st.sampled_from([1e-12, 1e-3, 1e6]))
def test_eigenvectors_stay_accurate_for_repeated_eigenvalues(values, seed, scale):
    axes = Rotation.random(rng=seed).as_matrix() if seed else np.eye(3)
    matrix = axes * values @ axes.T * scale
    found = tensor_metrics(packed(matrix), ["value", "vector"], num=(1, 2, 3), modulate="none")
    vectors, size = found["vector"].reshape(3, 3), max(map(abs, values)) * scale
    np.testing.assert_allclose(np.sort(found["value"]), np.sort(values) * scale, 0, 1e-12 * size)
    assert (np.diff(abs(found["value"])) <= 1e-12 * size).all()
    np.testing.assert_allclose(vectors @ vectors.T, np.eye(3) * (size > 0), 0, 1e-10)
    np.testing.assert_allclose(vectors @ matrix, found["value"][:, None] * vectors, 0, 1e-10 * size)


def test_analytic_values():
    found = tensor_metrics([[3, 1, 1, 0, 0, 0], [2, 2, 0, 0, 0, 0], [1, 1, 1, 0, 0, 0]], NAMES)
    wanted = {
        "fa": [2 / 11**0.5, 0.5**0.5, 0],
        "ad": [3, 2, 1],
        "rd": [1, 1, 1],
        "cl": [0.4, 0, 0],
        "cp": [0, 1, 0],
        "cs": [0.6, 0, 1],
        "na": [(8 / 3) ** 0.5, (8 / 3) ** 0.5, 0],
        "mo": [1, -1, 0],
    }
    for name, values in wanted.items():
        np.testing.assert_allclose(found[name], values, atol=1e-12, err_msg=name)


def test_a_zero_tensor_gives_zeros():
    found = tensor_metrics(np.zeros(6), [*NAMES, "mk", "ak", "rk"], dkt=np.ones(15))
    assert not np.concatenate(list(found.values()), axis=None).any()


def test_kurtosis_against_its_definition():
    random = np.random.default_rng(0)
    axes, w = Rotation.random(rng=1).as_matrix(), random.normal(size=15)
    d, along = packed(axes * [1.7, 0.6, 0.4] @ axes.T), mrplug.spread_directions(40)
    angles = np.arange(50) * np.pi / 50

    def apparent(n):
        below = truth.contraction(n, truth.D_INDICES) @ d
        return np.mean(0.9**2 * (truth.contraction(n, truth.W_INDICES) @ w) / below**2)

    found = tensor_metrics(d, ["mk", "ak", "rk"], dkt=w, mk_dirs=along, rk_ndirs=50)
    across = np.c_[np.cos(angles), np.sin(angles)] @ axes.T[1:]
    wanted = apparent(along), apparent(axes.T[:1]), apparent(across)
    np.testing.assert_allclose([found["mk"], found["ak"], found["rk"]], wanted, 1e-9)


@pytest.mark.parametrize("tensor", [[1.7, 0.5, 0.3, 0.1, 0, 0.2], [1.7, 0.3, 0.3, 0, 0, 0]])
def test_gradients(tensor):
    def measure(values):
        found = tensor_metrics(values, ["fa", "ad"])
        return found["fa"] + found["ad"]

    slopes = jax.jit(jax.grad(measure))(jnp.array(tensor))
    differences = (measure(tensor + 1e-6 * np.eye(6)) - measure(tensor - 1e-6 * np.eye(6))) / 2e-6
    np.testing.assert_allclose(slopes, differences, atol=1e-4)


def test_mistakes(scan):
    assert "6 volumes, but this image has 94" in refused("tensor2metric dwi.mif -fa fa.mif")
    run("dwi2tensor dwi.mif dt.mif")
    assert "no output" in refused("tensor2metric dt.mif")
    assert "-dkt" in refused("tensor2metric dt.mif -mk mk.mif")
    assert "less than or equal to 3" in refused("tensor2metric dt.mif -value v.mif -num 4")
