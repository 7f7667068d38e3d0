"""Slices that have lost signal in some volumes, as when the head moves during their readout.

A slice's mean signal changes little and smoothly with the gradient's direction, so each volume's
is compared with a robust fit to the others of its shell.
"""

from itertools import groupby

import numpy as np

from mrplug import Gradients, find_shells

LEAST_LOSS = 0.25  # the heartbeat alone takes up to a fifth from a slice of the brainstem
LIMIT = 5  # robust standard deviations
# A volume with no peers is compared with its neighbouring slices, which tells less.
LONE_LOSS, LONE_REACH = 0.35, 5
FEWEST_PEERS, FEWEST_FOR_DIRECTIONS = 3, 12
LEAST_AREA = 0.2  # of the largest slice; smaller ones change too much when the head shifts


def slice_residuals(signal: np.ndarray, mask: np.ndarray, table: Gradients) -> np.ndarray:
    """The share (slices, volumes) by which the mean in `mask` exceeds what is expected.

    Slices lie along the third axis. Those with too little of the mask are NaN.
    """
    areas = mask.sum(axis=(0, 1))
    (used,) = np.nonzero(areas >= max(LEAST_AREA * areas.max(), 1))
    found = np.full((len(areas), len(table)), np.nan)
    if not len(used):
        return found
    means = np.array([np.nan_to_num(signal[:, :, k][mask[:, :, k]]).mean(0, float) for k in used])
    logs = np.log(np.maximum(means, 1e-3 * max(np.median(means), 1e-30)))
    residuals, lone = np.zeros_like(logs), np.ones(len(table), bool)
    for volumes in _peers(table):
        residuals[:, volumes] = _misfit(logs[:, volumes], table.directions[volumes])
        lone[volumes] = False
    ratios = logs[:, lone] - np.median(logs, axis=1, keepdims=True)
    padded = np.pad(ratios, ((LONE_REACH, LONE_REACH), (0, 0)), "reflect")
    windows = np.lib.stride_tricks.sliding_window_view(padded, 2 * LONE_REACH + 1, axis=0)
    residuals[:, lone] = ratios - np.median(windows, axis=2)
    found[used] = np.expm1(residuals)
    return found


def dropped(residuals: np.ndarray, table: Gradients) -> np.ndarray:
    """A flag for each slice of each volume."""
    limits = np.full(residuals.shape, LONE_LOSS)
    for volumes in _peers(table) if np.isfinite(residuals).any() else ():
        # A slice that is mostly one bundle varies more than the fit allows for.
        spread = 1.4826 * np.median(abs(residuals[:, volumes]), axis=1, keepdims=True)
        limits[:, volumes] = np.clip(LIMIT * spread, LEAST_LOSS, 2 * LEAST_LOSS)
    return residuals < -limits


def places(flags: np.ndarray, most: int = 6) -> str:
    """As in "volume 14, slices 18 to 26"."""
    parts = []
    for volume in np.flatnonzero(flags.any(axis=0)):
        (slices,) = np.nonzero(flags[:, volume])
        parts.append(f"volume {volume}, slice{'s' * (len(slices) > 1)} {runs(slices)}")
    return "; ".join(parts[:most]) + f"; and {len(parts) - most} more volumes" * (len(parts) > most)


def runs(numbers: np.ndarray) -> str:
    """As in "3, 7 to 9"."""
    groups = [list(run) for _, run in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])]
    return ", ".join(f"{run[0][1]}" + f" to {run[-1][1]}" * (len(run) > 1) for run in groups)


def _peers(table: Gradients) -> list[np.ndarray]:
    return [shell.volumes for shell in find_shells(table) if len(shell.volumes) >= FEWEST_PEERS]


def _misfit(logs: np.ndarray, directions: np.ndarray) -> np.ndarray:
    centred = logs - np.median(logs, axis=1, keepdims=True)
    if len(directions) < FEWEST_FOR_DIRECTIONS or not directions.any(axis=1).all():
        return centred
    x, y, z = directions.T
    design = np.column_stack([x * x, y * y, z * z, x * y, x * z, y * z])
    misfit = centred
    for _ in range(4):
        # A dark slice must not drag the fit after it. The ridge is for when few weights are left.
        weights = 1 / (1 + (2 * np.minimum(misfit, 0) / LEAST_LOSS) ** 8)
        normal = np.einsum("sv,vi,vj->sij", weights, design, design) + 0.01 * np.eye(6)
        fitted = np.linalg.solve(normal, ((weights * centred) @ design)[..., None])[..., 0]
        misfit = centred - fitted @ design.T
    return misfit
