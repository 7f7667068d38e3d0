import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import mrplug
from mrplug.testing import assert_images_close, voxel_errors
from mrplug_sh import evaluate_sh, find_peaks, fit_sh, sh_basis
from tests import truth
from tests.running import refused, run

DIRECTIONS = mrplug.spread_directions(64)
TABLE = np.vstack([np.zeros((2, 4)), np.c_[DIRECTIONS, [2000] * 64]])


def save(values, name, table=None):
    entries = {} if table is None else {"dw_scheme": mrplug.Gradients.from_table(table).text}
    data = np.asarray(values, np.float32)[:, None, None]
    mrplug.save_image(mrplug.Image.from_array(data, np.eye(4), entries), name, force=True)


def lobes(axes, heights, lmax):
    """Lobes along orthogonal axes, whose maxima lie exactly there by symmetry."""
    degrees = np.repeat(np.arange(0, lmax + 1, 2), np.arange(1, 2 * lmax + 2, 4))
    return heights @ (truth.harmonics(axes, lmax) * np.exp(-2 * (degrees / lmax) ** 2))


def test_the_basis_is_scipys():
    directions = np.vstack([np.eye(3), -np.eye(3), np.random.default_rng(0).normal(size=(50, 3))])
    np.testing.assert_allclose(
        sh_basis(directions, 30), truth.harmonics(directions, 30), atol=1e-11
    )


@pytest.mark.parametrize("lmax", [0, 8, 30])
def test_fitting_inverts_evaluating(lmax):
    directions = mrplug.spread_directions(700)
    basis = truth.harmonics(directions, lmax)
    series = np.random.default_rng(0).normal(size=(5, basis.shape[1]))
    assert voxel_errors(evaluate_sh(series, directions), series @ basis.T).max() < 1e-9
    assert voxel_errors(fit_sh(series @ basis.T, directions, lmax), series).max() < 1e-5


@pytest.mark.parametrize("options", ["-rician 10", "-rician noise.mif -normalise -shells 2000"])
@pytest.mark.parametrize(("snr", "tolerance"), [(2, 0.08), (3, 0.02), (5, 0.02), (30, 0.02)])
def test_rician_bias_is_removed(snr, tolerance, options):
    real, imaginary = np.random.default_rng(snr).normal(0, 10, (2, 3000, 64))
    amplitudes = np.hypot(10 * snr + real, imaginary)
    save(np.c_[np.full((3000, 2), [400, 600]), amplitudes], "dwi.mif", TABLE)
    save(np.full(3000, 10), "noise.mif")
    run(f"amp2sh dwi.mif sh.mif {options}")
    found = truth.voxels("sh.mif") * (500 if "normalise" in options else 1)
    assert abs(found[:, 0].mean() / np.sqrt(4 * np.pi) / (10 * snr) - 1) < tolerance
    assert voxel_errors(found, truth.fit_rician(amplitudes, DIRECTIONS, 8, 10)).max() < 1e-4


def test_an_unusable_sigma_means_no_correction():
    amplitudes = np.random.default_rng(0).random((3, 64))
    found = fit_sh(amplitudes, DIRECTIONS, sigma=[0, -1, np.nan])
    assert voxel_errors(found, fit_sh(amplitudes, DIRECTIONS)).max() < 1e-6


def test_normalising():
    save([[1] * 66, [0, 0] + [5] * 64, [2, 6] + [1] * 64, [-1] * 66], "dwi.mif", TABLE)
    run("amp2sh dwi.mif sh.mif -normalise")
    wanted = np.outer([1, 0, 0.25, 0], np.eye(45)[0]) * np.sqrt(4 * np.pi)
    assert voxel_errors(truth.voxels("sh.mif"), wanted).max() < 1e-5


def test_the_choice_of_lmax():
    save(np.ones((1, 30)), "amp.mif")
    np.savetxt("even.txt", mrplug.spread_directions(30))
    np.savetxt("twice.txt", np.tile(mrplug.spread_directions(15), (2, 1)))
    assert not run("amp2sh amp.mif a.mif -directions even.txt -lmax 4").warnings
    assert "too few directions" in run("amp2sh amp.mif b.mif -dir even.txt -lmax 8").warnings[0]
    assert "poorly spread" in run("amp2sh amp.mif c.mif -directions twice.txt").warnings[0]
    assert [mrplug.load_image(f"{name}.mif").volumes for name in "abc"] == [15, 28, 15]
    assert fit_sh(np.ones(30), np.loadtxt("twice.txt")).shape == (15,)


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("amp2sh dwi.mif sh.mif -lmax 3", "must be even"),
        ("amp2sh dwi.mif sh.mif -shells 1700", "the shells are b=0 (4 volumes), b=1000 (30"),
        ("amp2sh dwi.mif sh.mif -shells 1000,2500", "one shell"),
        ("amp2sh dwi.mif sh.mif -directions few.txt", "has 4 directions, but dwi.mif has 94"),
        (
            "amp2sh dwi.mif sh.mif -shells 1000 -rician other.mif",
            "other.mif: its grid of 2 x 1 x 1",
        ),
        ("sh2amp dwi.mif few.txt amp.mif", "94 volumes are no spherical harmonic"),
        ("sh2peaks dwi.mif peaks.mif", "94 volumes are no spherical harmonic"),
    ],
)
def test_mistakes(scan, line, expected):
    np.savetxt("few.txt", DIRECTIONS[:4])
    save([1, 1], "other.mif")
    assert expected in refused(line)


def test_directions_travel_in_the_header():
    save(np.random.default_rng(0).normal(size=(4, 45)), "sh.mif")
    np.savetxt("directions.txt", DIRECTIONS)
    run("sh2amp sh.mif directions.txt amp.mif")
    run("amp2sh amp.mif back.mif")
    assert_images_close("back.mif", "sh.mif")


@pytest.mark.parametrize("lmax", [4, 8, 12])
def test_peaks_of_known_lobes(lmax):
    frames = [np.eye(3), *Rotation.random(200, rng=0).as_matrix()]
    series = np.array([lobes(axes, np.array([1, 0.9, 0.8]), lmax) for axes in frames])
    heights = truth.harmonics(np.eye(3), lmax) @ series[0]
    found, wanted = find_peaks(series), np.array(frames) * heights[:, None]
    found *= np.sign((found * wanted).sum(axis=2, keepdims=True))
    assert voxel_errors(found, wanted).max() < 1e-4


def test_two_lobes_close_together_are_found_however_they_lie():
    pair = np.array([[0, 0, 1], [np.sin(0.75), 0, np.cos(0.75)]])
    turns = Rotation.random(300, rng=0).as_matrix()
    taper = np.repeat([1, 0.95, 0.85, 0.7, 0.5], [1, 5, 9, 13, 17])
    series = [[1, 0.8] @ truth.harmonics(pair @ turn, 8) * taper for turn in turns]
    heights = np.linalg.norm(find_peaks(np.array(series), 2), axis=2)
    np.testing.assert_allclose(heights, heights[[0] * 300], 1e-4)


def test_threshold_and_voxels_with_no_orientation():
    series = lobes(np.eye(3), np.array([1, 0.6, 0.2]), 8)
    save([series, 0 * series, np.eye(45)[0], np.nan * series], "sh.mif")
    between = (truth.harmonics(np.eye(3), 8) @ series)[1:].mean()
    run("sh2peaks sh.mif peaks.mif -num 4 -fast -threshold", between)
    filled = ~np.isnan(truth.voxels("peaks.mif")[:, ::3])
    assert filled.tolist() == [[True, True, False, False]] + [[False] * 4] * 3
    run("peaksvalidate peaks.mif")


def test_inside_jit_vmap_and_grad():
    basis = truth.harmonics(DIRECTIONS, 8)
    amplitudes = basis @ lobes(np.eye(3), np.array([1, 0.6, 0.2]), 8)

    def height(values):
        return jnp.linalg.norm(find_peaks(fit_sh(values, DIRECTIONS), 1))

    slopes = jax.jit(jax.vmap(jax.grad(height)))(jnp.array([amplitudes] * 2))
    wanted = truth.harmonics(np.eye(3)[:1], 8) @ np.linalg.pinv(basis)
    assert voxel_errors(slopes[:1], wanted) < 1e-3
    by_sigma = jax.grad(
        lambda s: evaluate_sh(fit_sh(abs(amplitudes), DIRECTIONS, sigma=s), DIRECTIONS).sum()
    )
    assert by_sigma(0.1) < 0
