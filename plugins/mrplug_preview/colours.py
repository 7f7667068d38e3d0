"""The colour of each voxel of three planes, as arrays (across, up, 3)."""

import numpy as np

# The volumes of a 5TT image.
FIVE_TISSUES = {
    "cortex": (0.1, 0.75, 0.2),
    "deep grey matter": (0.95, 0.8, 0.1),
    "white matter": (0.25, 0.4, 1.0),
    "CSF": (0.9, 0.15, 0.15),
    "pathology": (1.0, 0.4, 1.0),
}
THREE_TISSUES = [FIVE_TISSUES[name] for name in ("CSF", "cortex", "white matter")]


def level(maps: list[np.ndarray], percent: float = 99) -> float:
    """A percentile of the positive values, or 1 if there are none."""
    values = np.concatenate([part[part > 0] for part in maps])
    return float(np.percentile(values, percent)) if len(values) else 1.0


def greys(maps: list[np.ndarray]) -> list[np.ndarray]:
    values = np.concatenate([part[part != 0] for part in maps])
    low, high = np.percentile(values, [1, 99]) if len(values) else (0, 1)
    low, high = min(low, 0), high if high > min(low, 0) else 0
    return [np.clip((part - low) / (high - low), 0, 1)[..., None].repeat(3, -1) for part in maps]


def mixed(planes: list[np.ndarray], palette: np.ndarray) -> list[np.ndarray]:
    """Each volume in its colour, as bright as its share of a full voxel."""
    full = level([plane.sum(axis=-1) for plane in planes], 90)
    return [np.clip(np.maximum(plane, 0) @ palette / full, 0, 1) for plane in planes]


def principal_axes(planes: list[np.ndarray]) -> list[np.ndarray]:
    """Each tensor's principal axis, as long as its FA.

    Noise outside the head has a high FA. It is dimmed where no tissue has such a diffusivity.
    """
    traces = [plane[..., :3].sum(axis=-1) for plane in planes]
    tissue, axes = 0.6 * level(traces, 60), []
    for plane, trace in zip(planes, traces):
        values, vectors = np.linalg.eigh(plane[..., [[0, 3, 4], [3, 1, 5], [4, 5, 2]]])
        power = np.maximum((values**2).mean(axis=-1), 1e-300)
        fa = np.minimum(np.sqrt(1.5 * values.var(axis=-1) / power), 1)
        negative = np.minimum(values[..., 0], 0) / np.sqrt(power)
        likely = np.clip([trace / tissue, 8 - trace / tissue, 1 + 2 * negative], 0, 1).min(axis=0)
        axes.append((fa * likely**2)[..., None] * vectors[..., 2])
    return axes
