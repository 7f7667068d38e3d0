"""A synthetic head: a whole-brain scan whose tissues, fibres and connections are known."""

from dataclasses import dataclass

import numpy as np

from mrplug.dwi.directions import spread_directions
from mrplug.dwi.gradients import Gradients
from mrplug.io.image import Image
from mrplug.io.tractogram import Tractogram
from mrplug.testing import anatomy

FIELD_OF_VIEW = np.array([168.0, 200.0, 148.0])  # mm
SHELLS = {0: 6, 1000: 32, 2000: 64}
AXIAL, RADIAL, GREY, FLUID = 1.7e-3, 0.3e-3, 0.8e-3, 3.0e-3  # mm^2/s
WHITE_S0, GREY_S0, FLUID_S0 = 1000.0, 1300.0, 2600.0
FIBRE_SPACING, FIBRE_STEP = 2.5, 1.0  # mm, between and along the true fibres


@dataclass(frozen=True)
class Head:
    """A scan and its truth.

    `dwi` carries its table: 6 volumes at b=0, 32 at 1000 and 64 at 2000. Its signal is multiplied
    by the smooth field `bias`. `mask` is the brain with its CSF. `tissues` is a 5TT image: cortex,
    deep grey matter, white matter, CSF and (empty) pathology. `peaks` holds three fibre directions
    in scanner axes, the largest first, each as long as its fraction of the voxel.

    `nodes` has 80 patches of cortex and 4 deep nuclei. `tracks` is an even sample of the true
    fibres, and `assignments` are the two nodes that each joins. `connectome` (84 x 84, symmetric)
    is the mean cross-section in mm^2 of the fibres between two nodes, which is what SIFT2 weights
    estimate up to a factor. These three are the same for any voxel size and seed.
    """

    dwi: Image
    gradients: Gradients
    bias: Image
    mask: Image
    tissues: Image
    peaks: Image
    nodes: Image
    tracks: Tractogram
    assignments: np.ndarray
    connectome: np.ndarray


def make_head(voxel_size: float = 2.0, snr: float | None = 30, seed: int = 0) -> Head:
    """A head in a box of 168 x 200 x 148 mm: at 2 mm, about 170,000 voxels of brain.

    `snr` is that of white matter at b=0, with Rician noise drawn from `seed`; None adds none.
    """
    shape = tuple(np.round(FIELD_OF_VIEW / voxel_size).astype(int).tolist())
    affine = np.diag([voxel_size] * 3 + [1.0])
    affine[:3, 3] = -(np.array(shape) - 1) / 2 * voxel_size
    positions = np.moveaxis(np.indices(shape), 0, -1) * voxel_size + affine[:3, 3]
    mask = ((positions / (anatomy.BRAIN + voxel_size / 3)) ** 2).sum(axis=-1) < 1
    points = positions[mask]

    fractions = anatomy.tissues(points, voxel_size)
    fractions /= fractions.sum(axis=1, keepdims=True)
    flat = anatomy.flatten(points)
    directions = anatomy.fibre_directions(flat)
    fibres = anatomy.bundle_shares(flat) * fractions[:, 2:3]
    largest_first = np.argsort(-fibres, axis=1, kind="stable")[..., None]
    peaks = np.take_along_axis(directions * fibres[..., None], largest_first, axis=1)
    labels = anatomy.nearest_node(points) * (fractions[:, :2].sum(axis=1) > 1 / 3)
    x, y, z = (points / anatomy.BRAIN).T
    bias = np.exp(0.08 * x - 0.05 * y + 0.1 * (z**2 - 0.2))

    def image(values: np.ndarray, dtype: type = np.float32) -> Image:
        whole: np.ndarray = np.zeros((*shape, *values.shape[1:]), dtype)
        whole[mask] = values
        return Image.from_array(whole, affine)

    gradients = head_gradients()
    random = np.random.default_rng(seed)
    volumes = np.zeros((len(gradients), *shape[::-1]), np.float32)
    for volume, direction, b in zip(volumes, gradients.directions, gradients.bvalues):
        volume.T[mask] = bias * signal(directions, fibres, fractions, direction, b)
        if snr:
            noise = random.standard_normal((2, *volume.shape), np.float32) * float(WHITE_S0 / snr)
            volume[:] = np.sqrt((volume + noise[0]) ** 2 + noise[1] ** 2)

    lines, assignments, areas = _true_fibres()
    connectome = np.zeros((anatomy.NODES, anatomy.NODES))
    np.add.at(connectome, tuple(assignments.T - 1), areas)
    return Head(
        dwi=Image.from_array(volumes.T, affine, {"dw_scheme": gradients.text}),
        gradients=gradients,
        bias=image(bias),
        mask=Image.from_array(mask, affine),
        tissues=image(np.pad(fractions, [(0, 0), (0, 1)])),
        peaks=image(peaks.reshape(-1, 9)),
        nodes=image(labels, np.uint8),
        tracks=Tractogram.from_streamlines(lines, grid=(affine, shape)),
        assignments=assignments,
        connectome=connectome + connectome.T,
    )


def head_gradients() -> Gradients:
    return Gradients(
        np.vstack([spread_directions(count) * (b > 0) for b, count in SHELLS.items()]),
        np.repeat(np.array(list(SHELLS), float), list(SHELLS.values())),
    )


def signal(
    directions: np.ndarray,
    fibres: np.ndarray,
    fractions: np.ndarray,
    direction: np.ndarray,
    b: float,
) -> np.ndarray:
    """One volume's values, for voxels with these fibres and these fractions of the four tissues."""
    cosines = (directions.reshape(-1, 3) @ direction).reshape(-1, 3).astype(np.float32)
    white = (fibres * np.exp(-float(b) * (RADIAL + (AXIAL - RADIAL) * cosines**2))) @ np.ones(3)
    grey, fluid = GREY_S0 * np.exp(-b * GREY), FLUID_S0 * np.exp(-b * FLUID)
    return WHITE_S0 * white + fractions @ [grey, grey, 0, fluid]


def _true_fibres() -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
    """Fibres from one node to another: their points, their nodes and their mean cross-sections."""
    reach = anatomy.BRAIN.max() + 10
    across, along = (np.arange(-reach, reach, step) for step in (FIBRE_SPACING, FIBRE_STEP))
    grid = np.stack(np.meshgrid(across, across, along, indexing="ij"), axis=-1).reshape(-1, 3)
    grid = grid[(grid**2).sum(axis=1) < reach**2]
    lines, ends, areas = [], [], []
    for axis in range(3):
        flat = np.roll(grid, axis + 1, axis=1)
        shares = anatomy.bundle_shares(flat)[:, axis]
        points, shares = anatomy.bend(flat[shares > 0]), shares[shares > 0]
        white = ((points / anatomy.BRAIN) ** 2).sum(axis=1) < 1
        white[white] = anatomy.tissues(points[white], FIBRE_STEP)[:, 2] > 0.5
        # Each run of white matter, with the point of grey matter on either side of it.
        for before, last in np.flatnonzero(np.diff(white)).reshape(-1, 2):
            line = points[before : last + 2]
            length = np.linalg.norm(np.diff(line, axis=0), axis=1).sum()
            lines.append(line)
            ends.append(line[[0, -1]])
            areas.append(
                shares[before + 1 : last + 1].sum() * FIBRE_SPACING**2 * FIBRE_STEP / length
            )
    nodes = anatomy.nearest_node(np.array(ends))
    in_grey = anatomy.tissues(np.array(ends), FIBRE_STEP)[..., :2].sum(axis=-1) >= 0.5
    kept = np.flatnonzero(in_grey.all(axis=1) & (nodes[:, 0] != nodes[:, 1]))
    return [lines[index] for index in kept], nodes[kept], np.array(areas)[kept]
