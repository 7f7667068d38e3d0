"""Small grids, transforms and smooth warps, for the tests of moving images."""

import numpy as np
from scipy.spatial.transform import Rotation

import mrplug


def rigid(angles, shift=(0, 0, 0)):
    matrix = np.eye(4)
    matrix[:3] = np.column_stack([Rotation.from_rotvec(angles).as_matrix(), shift])
    return matrix


def centred(shape, voxel, angles=(0, 0, 0)):
    affine = rigid(angles) * [*np.broadcast_to(voxel, 3), 1]
    affine[:3, 3] = -affine[:3, :3] @ (np.array(shape) - 1) / 2
    return affine


def apply(matrix, points):
    return points @ matrix[:3, :3].T + matrix[:3, 3]


def positions(shape, affine):
    return apply(affine, np.moveaxis(np.indices(shape[:3]), 0, -1))


def bend(points, phase=0):
    return points + 1.5 * np.sin(points[..., [1, 2, 0]] / 7 + phase)


def save(name, data, affine, entries=None, **options):
    mrplug.save_image(mrplug.Image.from_array(data, affine, entries), name, force=True, **options)


def load(name):
    return mrplug.load_image(name).aligned()


SHAPE, OTHER_SHAPE = (14, 12, 10), (15, 13, 9)
GRID = centred(SHAPE, [2, 2.2, 2.5], [0.1, -0.2, 0.15])
OTHER_GRID = rigid([0, 0, 0], [0.3, -0.2, 0.1]) @ centred(
    OTHER_SHAPE, [1.7, 1.9, 3.1], [-0.2, 0.1, 0.05]
)
RIGID = rigid([0.1, 0.2, -0.1], [1, -0.7, 0.4])
AFFINE = rigid([-0.2, 0.3, 0.4], [1, 2, 3]) @ [
    [1.1, 0.1, 0, 0],
    [0, 0.9, 0.05, 0],
    [0, 0, 1.2, 0],
    [0, 0, 0, 1],
]
TABLE = np.vstack([np.zeros(4), np.column_stack([mrplug.spread_directions(4), [1000] * 4])])


def make_files():
    """The inputs that the tests' command lines name."""
    random = np.random.default_rng(0)
    noise = random.random((*SHAPE, 5), np.float32)
    fod = random.normal(0, 0.2, (*SHAPE, 45)).astype(np.float32)
    fod[..., 0] += 0.4
    mask = np.zeros(SHAPE, bool)
    mask[:5, 3:8, 4:9] = True
    scheme = mrplug.Gradients.from_table(TABLE).text
    save("one.nii", noise[..., 0] + 1, GRID, strides="-2,3,1")
    save("dwi.mif", noise, GRID, {"dw_scheme": scheme}, strides="2,3,4,1")
    save("gap.mif", np.where(noise[..., 1] > 0.998, np.nan, noise[..., 0]), GRID)
    save("labels.mif", (99 * noise[..., 0]).astype(np.int16), GRID)
    save("mask.mif", mask, GRID)
    save("fod.mif", fod, GRID)
    save("other.mif", np.zeros(OTHER_SHAPE, np.float32), OTHER_GRID, strides="-1,2,3")
    save("warp.mif", bend(positions(OTHER_SHAPE, OTHER_GRID)).astype(np.float32), OTHER_GRID)
    save("back.nii", bend(positions(SHAPE, GRID), 1).astype(np.float32), GRID, strides="-1,2,3,4")
    save("marked.mif", np.where(mask[..., None], [1, 2, 3], positions(SHAPE, GRID)), GRID)
    halves = {
        key: "\n".join(" ".join(map(str, row)) for row in matrix[:3])
        for key, matrix in (("linear1", RIGID), ("linear2", AFFINE))
    }
    fields = np.stack([bend(positions(SHAPE, GRID), k) for k in range(4)], axis=-1)
    save("full.mif", fields.astype(np.float32), GRID, halves)
    np.savetxt("rigid.txt", RIGID)
    np.savetxt("affine.txt", AFFINE)
    x, y, z = mrplug.spread_directions(60).T
    np.savetxt("sixty.txt", np.column_stack([np.arctan2(y, x), np.arccos(z)]))
