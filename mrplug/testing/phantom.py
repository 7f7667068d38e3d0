"""A small diffusion phantom: two straight bundles that cross, and an arch."""

from dataclasses import dataclass

import numpy as np

from mrplug.dwi.directions import spread_directions
from mrplug.dwi.gradients import Gradients
from mrplug.io.image import Image
from mrplug.io.tractogram import Tractogram

HALF_EXTENT = np.array([40.0, 40.0, 30.0])  # mm
BUNDLE_RADIUS = 6.0
AXIAL, RADIAL, FREE = 1.7e-3, 0.3e-3, 0.9e-3  # mm^2/s
S0 = 1000.0
PER_BUNDLE = 100


@dataclass(frozen=True)
class Phantom:
    """Images and their truth.

    `dwi` carries its table: 4 volumes at b=0, 30 at 1000 and 60 at 2500. `tensor` is exact in
    voxels with at most one bundle. `peaks` holds up to two unit directions, zero-filled. Bundle k
    joins nodes 2k+1 and 2k+2 of `nodes`, and `assignments` are those of `tracks`.
    """

    dwi: Image
    gradients: Gradients
    mask: Image
    tensor: Image
    peaks: Image
    nodes: Image
    tracks: Tractogram
    assignments: np.ndarray


def make_phantom(voxel_size: float = 4.0, snr: float | None = None, seed: int = 0) -> Phantom:
    """A phantom of 80 x 80 x 60 mm. `snr` is that at b=0, with Rician noise; None adds none."""
    random = np.random.default_rng(seed)
    shape = np.round(2 * HALF_EXTENT / voxel_size).astype(int)
    affine = np.diag([voxel_size] * 3 + [1.0])
    affine[:3, 3] = -(shape - 1) / 2 * voxel_size
    positions = np.moveaxis(np.indices(shape), 0, -1) * voxel_size + affine[:3, 3]
    curves = _centre_lines()
    fibres = np.stack([_fibre(positions, curve) for curve in curves], axis=-2)
    present = np.asarray(fibres.any(axis=-1))
    mask: np.ndarray = (((positions / HALF_EXTENT) ** 4).sum(axis=-1) < 0.9) | present.any(axis=-1)
    labels = np.zeros(shape, np.uint8)
    for node, end in enumerate((end for curve in curves for end in curve[[0, -1]]), 1):
        labels[np.linalg.norm(positions - end, axis=-1) < BUNDLE_RADIUS + 1] = node

    gradients = _gradients()
    tensors = RADIAL * np.eye(3) + (AXIAL - RADIAL) * fibres[..., None] * fibres[..., None, :]
    tensors = np.where(present[..., None, None], tensors, FREE * np.eye(3))
    shares = np.where(present.any(axis=-1, keepdims=True), present, 1.0)
    shares *= mask[..., None] / shares.sum(axis=-1, keepdims=True)
    outer = np.einsum("vi,vj,v->ijv", gradients.directions, gradients.directions, gradients.bvalues)
    signal = S0 * (shares[..., None] * np.exp(-np.tensordot(tensors, outer))).sum(axis=-2)
    if snr:
        real, imaginary = random.normal(0, S0 / snr, (2, *signal.shape))
        signal = np.hypot(signal + real, imaginary)
    mean = (shares[..., None, None] * tensors).sum(axis=-3)
    first_two = np.argsort(~present, axis=-1, kind="stable")[..., :2, None]

    def image(values: np.ndarray) -> Image:
        return Image.from_array(values.astype("f4") if values.dtype == float else values, affine)

    lines = [
        curve + shift for curve in curves for shift in random.uniform(-2.5, 2.5, (PER_BUNDLE, 3))
    ]
    return Phantom(
        dwi=image(signal).with_entries(dw_scheme=gradients.text),
        gradients=gradients,
        mask=image(mask),
        tensor=image(mean[..., [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]]),
        peaks=image(np.take_along_axis(fibres, first_two, axis=-2).reshape(*shape, 6)),
        nodes=image(labels),
        tracks=Tractogram.from_streamlines(lines, grid=(affine, tuple(shape.tolist()))),
        assignments=np.repeat(np.arange(1, 2 * len(curves) + 1).reshape(-1, 2), PER_BUNDLE, axis=0),
    )


def _centre_lines() -> list[np.ndarray]:
    """No mirror image of these looks the same, so a flipped axis shows."""
    angle = np.linspace(0, np.pi, 80)
    arch = np.column_stack([0 * angle, 29 * np.cos(angle), 2 + 20 * np.sin(angle)])
    arch[:, 2] -= 14 * (angle / np.pi) ** 3
    return [
        np.linspace([-31, -9, 0], [31, 9, 0], 65),
        np.linspace([18, -29, 0], [-18, 29, 0], 68),
        arch,
    ]


def _fibre(positions: np.ndarray, curve: np.ndarray) -> np.ndarray:
    """The curve's direction at positions within the bundle around it, and zero elsewhere."""
    squares = (
        (positions**2).sum(axis=-1)[..., None] - 2 * positions @ curve.T + (curve**2).sum(axis=1)
    )
    tangents = np.gradient(curve, axis=0)
    tangents /= np.linalg.norm(tangents, axis=1, keepdims=True)
    return tangents[squares.argmin(axis=-1)] * (squares.min(axis=-1) < BUNDLE_RADIUS**2)[..., None]


def _gradients() -> Gradients:
    directions = np.vstack([np.zeros((4, 3)), spread_directions(30), spread_directions(60)])
    return Gradients(directions, np.repeat([0.0, 1000.0, 2500.0], [4, 30, 60]))
