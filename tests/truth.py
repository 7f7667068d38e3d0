"""Independent truth: plain float64 versions of the methods, and the real MRtrix3."""

import itertools
import re
import subprocess
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy.optimize import nnls
from scipy.spatial.transform import Rotation
from scipy.special import i0e, i1e, sph_harm_y

import mrplug

D_INDICES = ["11", "22", "33", "12", "13", "23"]
W_INDICES = "1111 2222 3333 1112 1113 1222 1333 2223 2333 1122 1133 2233 1123 1223 1233".split()  # noqa: SIM905

OBLIQUE = np.eye(4)
OBLIQUE[:3, :3] = Rotation.from_euler("xyz", [14, -9, 21], degrees=True).as_matrix() * [1.5, 2, 3.1]
OBLIQUE[:3, 3] = [-11, 7, 3.5]
ORIENTATIONS = [
    "".join(letters)
    for order in itertools.permutations(["RL", "AP", "SI"])
    for letters in itertools.product(*order)
]


def mrtrix(*words):
    done = subprocess.run([*map(str, words), "-quiet", "-force"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def stored_as(data, codes, affine=OBLIQUE):
    """A nibabel image of RAS-ordered `data`, stored along the axes that `codes` name."""
    change = nib.orientations.ornt_transform(*map(nib.orientations.axcodes2ornt, ("RAS", codes)))
    return nib.Nifti1Image(data, affine, dtype=data.dtype).as_reoriented(change)


def voxels(path):
    """A row per voxel, in RAS order."""
    image = mrplug.load_image(path).aligned()
    return image.data.reshape(-1, image.volumes).astype(float)


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def contraction(directions, indices):
    columns = [
        sum(np.prod([directions[:, int(k) - 1] for k in order], axis=0) for order in orders)
        for orders in (set(itertools.permutations(index)) for index in indices)
    ]
    return np.stack(columns, axis=1)


def tensor_design(table, kurtosis):
    """In units of the largest b-value."""
    g, b = table[:, :3], table[:, 3:] / table[:, 3].max()
    parts = [np.ones_like(b), -b * contraction(g, D_INDICES), b**2 / 6 * contraction(g, W_INDICES)]
    return np.hstack(parts[: 2 + kurtosis])


def tensor_constraints(directions, kurtosis):
    zero = np.zeros((len(directions), 1))
    d, w = contraction(directions, D_INDICES), contraction(directions, W_INDICES)
    if not kurtosis:
        return np.hstack([zero, d])
    return np.block([[zero, d, 0 * w], [zero, 0 * d, w], [zero, d, -w / 3]])


def fit_tensors(signals, table, kurtosis=False, ols=False, iterations=2, directions=None):
    """Rows of D, and of W (empty without kurtosis), a voxel at a time."""
    design = tensor_design(table, kurtosis)
    bounds = None if directions is None else tensor_constraints(directions, kurtosis)
    fits = np.zeros((len(signals), design.shape[1]))
    for fit, signal in zip(fits, np.asarray(signals, float)):
        matrix, signal = design[np.isfinite(signal)], signal[np.isfinite(signal)]
        if signal.max(initial=0) <= 0:
            continue
        signal = np.maximum(signal / signal.max(), 1e-6)
        weights = np.ones_like(signal) if ols else signal
        for _ in range(iterations + 1):
            q, r = np.linalg.qr(matrix * weights[:, None])
            z = q.T @ (weights * np.log(signal))
            if bounds is not None:  # the dual of a projection onto a cone
                normals = np.linalg.solve(r.T, bounds.T)
                z = z + normals @ nnls(normals, -z, maxiter=100_000)[0]
            fit[:] = np.linalg.solve(r, z)
            weights = np.exp(matrix @ fit)
        if bounds is not None:  # what the constraints force to zero is left as rounding noise
            fit[1:] *= abs(fit[1:7]).max() > 1e-9
            fit[7:] *= abs(fit[7:]).max(initial=0) > 1e-9
    square = fits[:, 1:4].mean(axis=1, keepdims=True) ** 2
    return fits[:, 1:7] / table[:, 3].max(), fits[:, 7:] / np.where(square > 0, square, 1)


def as_matrices(tensors):
    return tensors[..., [[0, 3, 4], [3, 1, 5], [4, 5, 2]]]


def harmonics(directions, lmax):
    x, y, z = unit(directions).T
    columns = []
    for degree in range(0, lmax + 1, 2):
        for m in range(-degree, degree + 1):
            value = sph_harm_y(degree, abs(m), np.arccos(z), np.arctan2(y, x))
            columns.append((value.imag if m < 0 else value.real) * (np.sqrt(2) if m else 1))
    return np.stack(columns, axis=1)


def matched_peaks(found, wanted):
    """The share of wanted peaks above a tenth of their voxel's largest that were found, within
    0.1 degree and 0.1% in amplitude."""
    found, wanted = (np.nan_to_num(peaks).reshape(len(peaks), -1, 3) for peaks in (found, wanted))
    have, want = (np.linalg.norm(peaks, axis=2) for peaks in (found, wanted))
    sines = np.linalg.norm(np.cross(wanted[:, :, None], found[:, None]), axis=3)
    close = sines <= np.sin(np.radians(0.1)) * want[:, :, None] * have[:, None]
    close &= abs(want[:, :, None] - have[:, None]) <= 1e-3 * want[:, :, None]
    return close.any(axis=2)[want > 0.1 * want.max(axis=1, keepdims=True)].mean()


def fit_rician(amplitudes, directions, lmax, sigma):
    basis = harmonics(directions, lmax)
    inverse = np.linalg.pinv(basis)
    fit = amplitudes @ inverse.T
    for _ in range(20):
        signal = np.maximum(fit @ basis.T, 0)
        q = (signal / sigma) ** 2 / 4
        expected = sigma * np.sqrt(np.pi / 2) * ((1 + 2 * q) * i0e(q) + 2 * q * i1e(q))
        fit = (amplitudes - (expected - signal)) @ inverse.T
    return fit


def from_spherical(triplets):
    radius, azimuth, inclination = np.moveaxis(triplets, -1, 0)
    across = radius * np.sin(inclination)
    parts = across * np.cos(azimuth), across * np.sin(azimuth), radius * np.cos(inclination)
    return np.stack(parts, axis=-1)


def tck_rows(path):
    """The rows of a Float32LE file, with their NaN rows and without the end marker."""
    content = Path(path).read_bytes()
    offset = int(re.search(rb"\nfile: \. (\d+)", content)[1])
    rows = np.frombuffer(content, "<f4", offset=offset).reshape(-1, 3)
    assert np.isinf(rows[-1]).all()
    return rows[:-1]


def tck_lines(path):
    rows = tck_rows(path)
    return [part[:-1] for part in np.split(rows, np.flatnonzero(np.isnan(rows[:, 0])) + 1)[:-1]]


def curve_distance(one, other):
    """The farthest that a vertex of either polyline lies from the other."""
    if len(one) < 2 or len(other) < 2:
        return abs(one - other).max(initial=0) if len(one) == len(other) else np.inf

    def farthest(points, line):
        steps, offsets = np.diff(line, axis=0), points[:, None] - line[:-1]
        shares = (offsets * steps).sum(axis=2) / np.maximum((steps**2).sum(axis=1), 1e-20)
        gaps = offsets - np.clip(shares, 0, 1)[..., None] * steps
        return np.sqrt((gaps**2).sum(axis=2).min(axis=1).max())

    return max(farthest(one, other), farthest(other, one))


def image_axes(affine, reference):
    """Unit columns in scanner space: the array's axes, or FSL's."""
    axes = affine[:3, :3] / np.linalg.norm(affine[:3, :3], axis=0)
    flipped = reference == "fsl" and np.linalg.det(axes) > 0
    return np.eye(3) if reference == "xyz" else axes * [-1 if flipped else 1, 1, 1]


def fsl_vectors(directions, affine):
    return directions @ image_axes(affine, "fsl")
