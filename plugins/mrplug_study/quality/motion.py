"""Movement of the head between the volumes of a shell."""

import numpy as np

from mrplug import Context, Gradients, find_shells
from mrplug_study.quality.poses import Lattice, rigid_part

FEWEST_DIRECTIONS = 10
BLUR = 5.0  # mm; it hides the fibres' contrast, which changes with the gradient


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
    lattice = Lattice.around(mask, spacing, BLUR)
    for volumes in (shell.volumes for shell in find_shells(table) if len(shell.volumes) > 1):
        images = [lattice.sample(signal[..., k] * gains[:, k]) for k in volumes]
        images = [image / ((image * lattice.brain).mean() or 1) for image in images]
        matrices = lattice.fit(ctx, np.median(images, axis=0), images)
        changes = matrices - np.median(matrices, axis=0)
        changes = _without_eddy(lattice, changes, table.directions[volumes])
        found[volumes] = lattice.distance(rigid_part(changes))
    return found


def _without_eddy(lattice: Lattice, changes: np.ndarray, directions: np.ndarray) -> np.ndarray:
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
