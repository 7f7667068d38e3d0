"""The shape of the synthetic head, as functions of position in scanner millimetres.

Fibres are straight lines along the three axes of a "flat" space. A smooth map that keeps volumes
bends them into the head and parts them around the ventricles. So the direction at any place, and
the whole course of any fibre, are both known exactly. Nothing has a mirror image, so that a flipped
axis shows.
"""

import numpy as np

from mrplug.dwi.directions import spread_directions

BRAIN = np.array([65.0, 81.0, 59.0])  # semi-axes
CORTEX_THICKNESS = 4.5
CORTICAL_NODES = 80
# Ellipsoids, each a centre and its semi-axes.
VENTRICLES = np.array([[[-12, 4, 9], [8, 29, 10]], [[12, 0, 7], [7, 26, 10]]], float)
NUCLEI = np.array(
    [
        [[-13, -14, -16], [9, 13, 9]],
        [[13, -17, -17], [9, 12, 9]],
        [[-29, 14, -9], [7, 13, 9]],
        [[28, 12, -11], [8, 14, 8]],
    ],
    float,
)
NODES = CORTICAL_NODES + len(NUCLEI)
_WALL = 1.02  # in radii of a ventricle: the map is singular on the wall itself


def tissues(points: np.ndarray, blur: float) -> np.ndarray:
    """Fractions (..., 4) of cortex, deep grey matter, white matter and CSF.

    Each boundary is a ramp `blur` millimetres wide, which is what a voxel of that size sees.
    """

    def within(depth: np.ndarray) -> np.ndarray:
        return np.clip(0.5 + depth / blur, 0, 1)

    depth = ellipsoid_depth(points, np.zeros(3), BRAIN)
    x, y, z = np.moveaxis(points, -1, 0)
    folds = np.sin(x / 5 + 1) + np.sin(y / 5.5 + x / 17) + np.sin(z / 4.5 + y / 19 + 2)
    below_pia = depth - 1.5 - 5 * np.exp(-(folds**2) * 1.5)
    brain, parenchyma = within(depth), within(below_pia)
    inner = within(below_pia - CORTEX_THICKNESS)
    ventricles = inner * within(_close_ventricles(points)[1])
    nuclei = (inner - ventricles) * within(_nuclei(points).max(axis=0))
    fluid = brain - parenchyma + ventricles
    return np.stack([parenchyma - inner, nuclei, inner - ventricles - nuclei, fluid], axis=-1)


def nearest_node(points: np.ndarray) -> np.ndarray:
    """The node, from 1, that grey matter at these points belongs to."""
    half = spread_directions(CORTICAL_NODES // 2)
    centres = np.vstack([half, -half])[:, [2, 0, 1]]  # the first half are on the right
    patch = ((points / BRAIN) @ centres.T).argmax(axis=-1)
    depths = _nuclei(points)
    deep = depths.max(axis=0) > CORTEX_THICKNESS * 2 - ellipsoid_depth(points, np.zeros(3), BRAIN)
    return 1 + np.where(deep, CORTICAL_NODES + depths.argmax(axis=0), patch)


def bundle_shares(flat: np.ndarray) -> np.ndarray:
    """How the white matter at flat positions is shared (..., 3) among the fibres along each axis.

    Sheets of left-right and of front-back fibres alternate and overlap; columns rise through them.
    """
    x, y, z = np.moveaxis(flat, -1, 0)
    sheets, columns = np.cos((z - 20) / 7), np.sin(x / 9 + 0.6) * np.sin(y / 11 + 1)
    present = np.clip(0.5 + 4 * np.stack([0.3 + sheets, 0.3 - sheets, columns - 0.25], -1), 0, 1)
    return present / present.sum(axis=-1, keepdims=True)


def fibre_directions(flat: np.ndarray) -> np.ndarray:
    """Unit vectors (..., 3, 3): for each flat axis, the direction of its fibre in the head."""
    steps = bend(flat[..., None, :] + 1e-4 * np.eye(3)) - bend(flat)[..., None, :]
    return steps / np.linalg.norm(steps, axis=-1, keepdims=True)


def bend(flat: np.ndarray) -> np.ndarray:
    """From flat space to the head."""
    x, y, z = np.moveaxis(flat, -1, 0)
    x = x + _sway(y, z)
    y = y + _lean(x, z)
    points = np.stack([x, y, z + _arch(x, y)], axis=-1)
    for centre, axes in VENTRICLES[::-1]:
        cubes = _radius(points, centre, axes) ** 3
        points = centre + (points - centre) * np.cbrt(1 + 1 / cubes)[..., None]
    return points


def flatten(points: np.ndarray) -> np.ndarray:
    """The inverse of `bend`. A point in a ventricle is taken to lie on its wall."""
    x, y, z = np.moveaxis(_close_ventricles(points)[0], -1, 0)
    z = z - _arch(x, y)
    y = y - _lean(x, z)
    return np.stack([x - _sway(y, z), y, z], axis=-1)


def _sway(y: np.ndarray, z: np.ndarray) -> np.ndarray:
    return 7 * np.sin(y / 26 + 0.5) + 5 * np.sin(z / 22)


def _lean(x: np.ndarray, z: np.ndarray) -> np.ndarray:
    return 0.15 * x + 6 * np.cos(z / 24 + 0.4)


def _arch(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return (x - 4) ** 2 / 130 - (y + 6) ** 2 / 210


def _close_ventricles(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where points go when each ventricle shrinks to nothing, and how deep in one they were."""
    depth = np.full(points.shape[:-1], -np.inf)
    for centre, axes in VENTRICLES:
        depth = np.maximum(depth, ellipsoid_depth(points, centre, axes))
        radius = _radius(points, centre, axes)
        shrunk = np.cbrt(np.maximum(radius, _WALL) ** 3 - 1)
        points = centre + (points - centre) * (shrunk / radius)[..., None]
    return points, depth


def _nuclei(points: np.ndarray) -> np.ndarray:
    return np.stack([ellipsoid_depth(points, centre, axes) for centre, axes in NUCLEI])


def _radius(points: np.ndarray, centre: np.ndarray, axes: np.ndarray) -> np.ndarray:
    return np.sqrt((points - centre) ** 2 @ axes**-2 + 1e-12)


def ellipsoid_depth(points: np.ndarray, centre: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """The distance below an ellipsoid's surface, exact to first order near it."""
    radius = _radius(points, centre, axes)
    return (1 - radius) * radius / _radius(points, centre, axes**2)
