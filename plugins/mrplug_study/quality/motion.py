"""Movement of the head between the volumes of a shell."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from mrplug import Context, Gradients, find_shells, maths
from mrplug_study.quality.poses import BrainLattice, rigid_part

FEWEST_DIRECTIONS = 10
BLUR, RIM = 5.0, 4.5  # mm


def displacements(
    ctx: Context,
    signal: np.ndarray,
    mask: np.ndarray,
    spacing: tuple[float, ...],
    table: Gradients,
    gains: np.ndarray,
) -> np.ndarray:
    """How far, in mm, the brain of each volume lies from its usual place in that shell.

    `gains` (slices, volumes) undo any dropout, which would look like a movement.
    """
    found = np.zeros(len(table))
    lattice = BrainLattice.around(mask, spacing, BLUR)
    for volumes in (shell.volumes for shell in find_shells(table) if len(shell.volumes) > 1):
        images = list(_outlines(lattice, signal, mask, spacing, volumes, gains))
        matrices = lattice.fit(ctx, np.median(images, axis=0), images)
        changes = matrices - np.median(matrices, axis=0)
        changes = _without_eddy(lattice, changes, table.directions[volumes])
        found[volumes] = lattice.distance(rigid_part(changes))
    return found


def _outlines(
    lattice: BrainLattice,
    signal: np.ndarray,
    mask: np.ndarray,
    spacing: tuple[float, ...],
    volumes: np.ndarray,
    gains: np.ndarray,
) -> Iterator[np.ndarray]:
    """Each volume on the lattice, with the inside of the brain replaced by the shell's mean.

    White matter changes with the gradient, which would look like a movement. The cortex does not.
    """
    finite = (np.nan_to_num(signal[..., k], posinf=0, neginf=0) for k in volumes)
    mean = sum(finite, np.zeros(mask.shape)) / len(volumes)
    tissue = maths.majority(mask & (mean > 0.5 * np.median(mean[mask])))
    # The image's own edges are no surface of the brain.
    filled = ndimage.binary_fill_holes(np.pad(tissue, 1, "edge"))
    depth = ndimage.distance_transform_edt(filled, spacing)[1:-1, 1:-1, 1:-1]
    inside = depth > max(RIM, 1.01 * min(spacing))
    rim = tissue & ~inside
    for k in volumes:
        volume = np.nan_to_num(signal[..., k] * gains[:, k], posinf=0, neginf=0)
        ratio = np.median(volume[rim] / mean[rim]) if rim.any() else 1
        yield lattice.sample(np.where(inside, mean, volume / (ratio or 1)))


def _without_eddy(lattice: BrainLattice, changes: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """Eddy currents shift and shear a volume along the phase-encoding axis, by its gradient.

    That axis is the one in the slice along which most happens. Turns show along the other two as
    well, and of a shift along it, only what the gradient does not explain is a movement.
    """
    if len(directions) < FEWEST_DIRECTIONS or not directions.any(axis=1).all():
        return changes
    rows = np.eye(3)[:2, :, None]
    axis = np.argmax([np.median(lattice.distance(changes * row)) for row in rows])
    cleaned, shifts = changes.copy(), changes[:, axis, 3]
    cleaned[:, axis, :3] = -changes[:, :, axis]
    design, weights = np.column_stack([directions, np.ones(len(shifts))]), np.ones(len(shifts))
    for _ in range(30):  # least absolute deviations, which the volumes that moved do not sway
        fit = np.linalg.lstsq(design * weights[:, None], shifts * weights)[0]
        cleaned[:, axis, 3] = shifts - design @ fit
        weights = 1 / np.sqrt(abs(cleaned[:, axis, 3]) + 0.05)
    return cleaned
