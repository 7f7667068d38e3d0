"""How far the demo's results are from what is known of its phantom."""

from pathlib import Path

import numpy as np

from mrplug import load_image
from mrplug.testing import Head
from mrplug_connectome import connectome_matrix

# The head's fibres: their diffusivities along and across them, in mm^2/s.
FIBRE = np.array([1.7e-3, 0.3e-3, 0.3e-3])


def scores(head: Head, folder: Path) -> list[str]:
    return [*_voxels(head, folder), *_connections(head, folder)]


def _voxels(head: Head, folder: Path) -> list[str]:
    def result(name: str) -> np.ndarray:
        return np.nan_to_num(load_image(folder / name).data)

    fibres = head.peaks.data.reshape(*head.peaks.shape[:3], 3, 3)[..., :2, :]
    shares = np.linalg.norm(fibres, axis=-1)
    one, two = shares[..., 0] > 0.999, shares[..., 1] > 0.4
    fibres = fibres / np.maximum(shares, 1e-30)[..., None]
    fa = np.sqrt(1.5 * FIBRE.var() / (FIBRE**2).mean())
    md = abs(result("md.mif")[one] / FIBRE.mean() - 1)
    principal = _angles(fibres[one][:, :1], result("v1.mif")[one][:, None])
    crossing = _angles(fibres[two], result("peaks.mif")[two].reshape(-1, 2, 3))
    return [
        "Median error against the truth:",
        f"  FA                      {np.median(abs(result('fa.mif')[one] - fa)):.4f}",
        f"  MD                      {100 * np.median(md):.2f} %",
        f"  principal direction     {np.median(principal):.2f} degrees",
        f"  crossing fibres' peaks  {np.median(crossing):.2f} degrees",
    ]


def _connections(head: Head, folder: Path) -> list[str]:
    pairs = np.triu_indices(len(head.connectome), 1)
    true = head.connectome[pairs]
    weighted = np.loadtxt(folder / "connectome.csv", delimiter=",")[pairs]
    assigned = np.loadtxt(folder / "assignments.txt", int, encoding="utf-8")
    counts = connectome_matrix(assigned, len(head.connectome))[pairs]
    found = np.count_nonzero(weighted[true > 0])
    return [
        "The connectome against the true one:",
        f"  correlation, counts     {np.corrcoef(counts, true)[0, 1]:.3f}",
        f"  correlation, SIFT2      {np.corrcoef(weighted, true)[0, 1]:.3f}",
        f"  weight on true edges    {100 * weighted[true > 0].sum() / weighted.sum():.1f} %",
        f"  true edges found        {found} of {np.count_nonzero(true)}",
    ]


def _angles(true: np.ndarray, found: np.ndarray) -> np.ndarray:
    """From each true direction (voxel, k, 3) to the nearest one found, in degrees."""
    units = found / np.maximum(np.linalg.norm(found, axis=-1, keepdims=True), 1e-30)
    cosines = abs(true @ units.swapaxes(1, 2)).max(axis=-1)
    return np.degrees(np.arccos(np.minimum(cosines, 1)))
