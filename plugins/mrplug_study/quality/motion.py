"""Movement of the head between the volumes of a shell."""

import numpy as np

from mrplug import Context, Gradients, find_shells
from mrplug_study.quality.poses import Lattice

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
        found[volumes] = lattice.distance(matrices - np.median(matrices, axis=0))
    return found
