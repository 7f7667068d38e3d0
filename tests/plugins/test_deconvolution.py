"""dwi2fod against plain float64 solvers, the conditions of optimality, and known fibres."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag
from scipy.optimize import nnls
from scipy.spatial.transform import Rotation

import mrplug
from mrplug.testing import make_head, voxel_errors
from mrplug_fod import fit_csd, fit_msmt_csd
from mrplug_sh import find_peaks
from tests.running import refused, run
from tests.truth import OBLIQUE, fsl_vectors, harmonics, stored_as, unit, voxels

SHELLS = {0: 6, 1000: 32, 2000: 64}
TABLE = np.vstack(
    [np.c_[mrplug.spread_directions(n) * (b > 0), np.full(n, b)] for b, n in SHELLS.items()]
)
B, OUTER = TABLE[:, 3], TABLE[:, 3] == 2000
ALONG = mrplug.spread_directions(300)
DEGREES = np.concatenate([[degree] * (2 * degree + 1) for degree in range(0, 9, 2)])


def fibre_signal(cosines, b):
    return 1000 * np.exp(-b * (0.3e-3 + 1.4e-3 * cosines**2))


def zonal(b):
    cosines, weights = np.polynomial.legendre.leggauss(40)
    legendre = np.polynomial.legendre.legvander(cosines, 8) * np.sqrt(np.arange(1, 18, 2) * np.pi)
    return ((weights * fibre_signal(cosines, b)) @ legendre)[::2]


WHITE = np.array([zonal(b) for b in SHELLS])
GREY, FLUID = (
    np.sqrt(4 * np.pi) * s0 * np.exp(-np.array([*SHELLS])[:, None] * d)
    for s0, d in ((1300, 0.8e-3), (2600, 3e-3))
)
RESPONSES = WHITE, GREY, FLUID


def forward(rows, volumes=slice(None)):
    shell = np.searchsorted([*SHELLS], B)
    if rows.shape[1] == 1:
        return rows[shell][volumes]
    gains = rows[shell][:, DEGREES // 2] * np.sqrt(4 * np.pi / (2 * DEGREES + 1))
    return (harmonics(TABLE[:, :3] + [0, 0, 1] * (B == 0)[:, None], 8) * gains)[volumes]


MATRIX = np.hstack([forward(rows) for rows in RESPONSES])
BOUNDS = block_diag(harmonics(ALONG, 8), 1, 1)


def plain_msmt(signal):
    """The dual of a projection onto a cone is a non-negative least-squares problem."""
    q, r = np.linalg.qr(MATRIX)
    normals, target = np.linalg.solve(r.T, BOUNDS.T), q.T @ signal
    normals /= np.linalg.norm(normals, axis=0)
    return np.linalg.solve(r, target + normals @ nnls(normals, -target, maxiter=100_000)[0])


def plain_csd(signal):
    matrix, signal, amplitudes = forward(WHITE, OUTER), np.maximum(signal, 0), BOUNDS[:300, :45]
    normal = matrix.T @ matrix
    normal += 2e-4 * normal[0, 0] * np.eye(45)
    fod, before = np.linalg.lstsq(matrix, signal)[0] * (DEGREES <= 4), None
    while before is None or (before != (amplitudes @ fod < 0)).any():
        before = amplitudes @ fod < 0
        penalties = amplitudes[before] * 50 * WHITE[2, 0] / 300
        fod = np.linalg.solve(normal + penalties.T @ penalties, matrix.T @ signal)
    return fod


def mixtures(count, seed, noise=30):
    """Voxels of three fibres, grey matter and CSF in any shares, some of them absent."""
    random = np.random.default_rng(seed)
    shares = random.dirichlet(np.full(5, 0.4), count)
    fibres = unit(random.normal(size=(count, 3, 3)))
    signal = np.einsum("nf,nfv->nv", shares[:, :3], fibre_signal(fibres @ TABLE[:, :3].T, B))
    signal += shares[:, 3:] @ MATRIX[:, 45:].T / np.sqrt(4 * np.pi)
    real, imaginary = noise * random.normal(size=(2, *signal.shape))
    return np.hypot(signal + real, imaginary).astype(np.float32)


def msmt(signal):
    return np.hstack(fit_msmt_csd(signal, TABLE, RESPONSES, directions=ALONG))


@pytest.fixture(scope="module")
def awkward():
    """Brain, brain without noise, background, a bright spike, and negative samples."""
    random = np.random.default_rng(1)
    background = np.hypot(*random.normal(0, 30, (2, 30, len(B))))
    spiked = mixtures(10, 3) * np.where(np.arange(len(B)) == 50, 100, 1)
    parts = mixtures(150, 0), mixtures(30, 2, 0), background, spiked, mixtures(20, 4) - 300
    return np.vstack(parts).astype(np.float32)


def test_msmt_is_the_optimum_in_every_voxel(awkward):
    wanted = [plain_msmt(signal) for signal in awkward.astype(float)]
    assert voxel_errors(msmt(awkward), wanted).max() < 1e-4


@settings(max_examples=8)
@given(st.integers(0, 2**32), st.sampled_from([1e-6, 1, 1e5]), st.sampled_from([1, 30, 300]))
def test_msmt_meets_the_conditions_of_optimality(seed, scale, noise):
    signals = mixtures(6, seed, noise) * np.float32(scale)
    for signal, fit in zip(signals.astype(float), msmt(signals).astype(float)):
        amplitudes, size = BOUNDS @ fit, abs(fit).max()
        assert amplitudes.min() > -1e-4 * size
        # The cost's gradient is a non-negative sum of the constraints that hold with equality.
        active = BOUNDS[amplitudes < 1e-3 * size]
        gradient = MATRIX.T @ (MATRIX @ fit - signal)
        left = nnls(active.T, gradient, maxiter=100_000)[1] if len(active) else abs(gradient).max()
        assert left < 1e-4 * np.linalg.norm(MATRIX.T @ signal)


def test_csd_is_the_plain_iteration(awkward):
    found = fit_csd(awkward[:200], TABLE, WHITE[2], shell=2000, directions=ALONG)
    assert voxel_errors(found, [plain_csd(s[OUTER]) for s in awkward[:200]]).max() < 1e-5


def test_a_voxel_does_not_depend_on_its_neighbours(awkward):
    order = np.random.default_rng(0).permutation(2500) % len(awkward)
    assert voxel_errors(msmt(awkward[order]), msmt(awkward)[order]).max() < 1e-6


def test_empty_and_broken_voxels_are_zero():
    signal = mixtures(6, 5)
    signal[0], signal[1, 70], signal[2, 80], signal[3] = 0, np.nan, np.inf, -5
    with pytest.warns(mrplug.MrplugWarning, match="2 voxels had a sample that is NaN"):
        found = msmt(signal)
    assert not found[:3].any()
    assert abs(found[3]).max() < 1e-8
    assert voxel_errors(found[4:], [plain_msmt(s) for s in signal[4:]]).max() < 1e-4


def test_a_limit_on_steps_is_never_passed_off_as_an_answer(monkeypatch):
    from mrplug_fod.deconvolution import msmt as solver

    monkeypatch.setattr(solver, "TOLERANCE", -1.0)
    with pytest.warns(mrplug.MrplugWarning, match="3 voxels could not be solved"):
        fits = fit_msmt_csd(mixtures(3, 0), TABLE, [GREY, FLUID])
    assert not np.any(fits)


@pytest.mark.parametrize("algorithm", ["csd", "msmt_csd"])
def test_a_crossing_is_resolved(algorithm):
    fibres = Rotation.from_euler("xyz", [20, 50, 10], True).apply([[1, 0, 0], [0.2, 0.98, 0]])
    signal = np.array([0.6, 0.4]) @ fibre_signal(unit(fibres) @ TABLE[:, :3].T, B)
    if algorithm == "csd":
        fod = fit_csd(signal, TABLE, WHITE[2], shell=2000)
    else:
        fod = fit_msmt_csd(signal, TABLE, RESPONSES)[0]
    assert fod[0] * np.sqrt(4 * np.pi) == pytest.approx(1, 0.05)
    cosines = abs(np.sum(unit(find_peaks(fod, 2)) * unit(fibres), axis=1))
    assert cosines.min() > np.cos(np.radians(3))  # at lmax 8, each lobe shifts the other a little


@pytest.fixture
def files():
    signal = mixtures(60, 6).reshape(5, 4, 3, -1)
    scheme = {"dw_scheme": mrplug.Gradients.from_table(TABLE).text}
    mrplug.save_image(mrplug.Image.from_array(signal, OBLIQUE, scheme), "dwi.mif")
    mrplug.save_image(mrplug.Image.from_array(np.indices((5, 4, 3))[0] > 0, OBLIQUE), "mask.mif")
    mrplug.save_image(mrplug.Image.from_array(np.zeros((5, 4, 3), bool), OBLIQUE), "empty.mif")
    for name, rows in zip(("wm", "gm", "csf"), RESPONSES):
        np.savetxt(f"{name}.txt", rows, header="Shells: 0,1000,2000")
    np.savetxt("other.txt", WHITE, header="Shells: 0,1000,3000")
    np.savetxt("outer.txt", WHITE[2:])
    np.savetxt("along.txt", ALONG)
    return signal


THREE = "wm.txt wm.mif gm.txt gm.mif csf.txt csf.mif -directions along.txt"


def test_the_command_masks_and_predicts(files):
    run(f"dwi2fod msmt_csd dwi.mif {THREE} -mask mask.mif -predicted_signal fit.nii -nthreads 2")
    found = np.hstack([voxels(f"{name}.mif") for name in ("wm", "gm", "csf")])
    assert not found[:12].any()
    assert voxel_errors(found[12:], msmt(files.reshape(60, -1)[12:])).max() < 1e-6
    assert voxel_errors(voxels("fit.nii"), found @ MATRIX.T).max() < 1e-5


def test_the_outputs_keep_the_table_of_the_whole_scan(files):
    run("dwi2fod csd dwi.mif outer.txt fod.mif -shells 2000 -niter 0 -predicted_signal fit.mif")
    scan, fod, fit = (mrplug.load_header(f"{name}.mif").entries for name in ("dwi", "fod", "fit"))
    assert "dw_scheme" not in fod
    for text in (fod["prior_dw_scheme"], fit["dw_scheme"]):
        tables = (
            np.loadtxt(each.splitlines(), delimiter=",") for each in (text, scan["dw_scheme"])
        )
        np.testing.assert_allclose(*tables, atol=1e-6)


@pytest.mark.parametrize("codes", ["LAS", "PSR", "ILP"])
def test_storage_order_changes_no_fod(files, codes):
    image = stored_as(files, codes)
    image.to_filename("turned.nii")
    np.savetxt("turned.bvec", fsl_vectors(TABLE[:, :3], image.affine).T)
    np.savetxt("turned.bval", B[None])
    run(f"dwi2fod msmt_csd turned.nii {THREE}")
    assert voxel_errors(voxels("wm.mif"), msmt(files.reshape(60, -1))[:, :45]).max() < 1e-3


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("msmt_csd dwi.mif outer.txt a.mif", ["outer.txt", "1 row", "3 shells"]),
        ("msmt_csd dwi.mif other.txt a.mif", ["other.txt", "3000"]),
        ("msmt_csd dwi.mif wm.txt gm.txt a.mif b.mif", ["followed by its output"]),
        ("msmt_csd dwi.mif wm.txt a.mif gm.txt", ["response_odf"]),
        ("msmt_csd dwi.mif gm.txt a.mif gm.txt b.mif", ["cannot be told apart"]),
        (f"msmt_csd dwi.mif {THREE} outer.txt d.mif -shells 2000", ["rows"]),
        ("msmt_csd dwi.mif outer.txt a.mif outer.txt b.mif -shells 2000", ["2 tissues"]),
        ("msmt_csd dwi.mif wm.txt a.mif -mask empty.mif", ["empty.mif", "empty"]),
        ("msmt_csd dwi.mif wm.txt a.mif -lmax 7", ["even"]),
        ("csd dwi.mif wm.txt a.mif", ["wm.txt", "3 rows"]),
        ("csd dwi.mif outer.txt a.mif -shells 1000,2000", ["one shell"]),
    ],
)
def test_bad_input(files, line, words):
    message = refused(f"dwi2fod {line}")
    assert all(word in message for word in words), message


def test_from_a_scan_to_the_true_fibres():
    head = make_head(voxel_size=5)
    mrplug.save_image(head.dwi, "dwi.mif")
    run("dwi2mask dwi.mif mask.mif")
    run("dwi2response dhollander dwi.mif wm.txt gm.txt csf.txt -mask mask.mif -erode 1")
    run("dwi2fod msmt_csd dwi.mif wm.txt wm.mif gm.txt gm.mif csf.txt csf.mif -mask mask.mif")
    true = head.peaks.data.reshape(-1, 9)[:, :3]
    single = np.linalg.norm(true, axis=1) > 0.95
    found = unit(find_peaks(voxels("wm.mif")[single], 1)[:, 0])
    assert np.median(abs(np.sum(found * unit(true[single]), axis=1))) > np.cos(np.radians(2))
    fluid = head.tissues.data[..., 3].ravel()
    inside = voxels("mask.mif")[:, 0] > 0
    assert np.corrcoef(voxels("csf.mif")[inside, 0], fluid[inside])[0, 1] > 0.98
    assert Path("wm.txt").read_text().count("Shells: 0,1000,2000") == 1
