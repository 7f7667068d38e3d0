"""What the demo knows about its phantom, and how far the results are from that."""

from pathlib import Path

import numpy as np

from mrplug import Image, load_image, load_tractogram
from mrplug.testing import Phantom

# The phantom's fibre at b=2500: b times its diffusivities along and across it.
ALONG, ACROSS = 2500 * 1.7e-3, 2500 * 0.3e-3
# Damping the higher degrees keeps a plain deconvolution from amplifying noise.
DAMPING = {0: 1.0, 2: 1.0, 4: 0.7, 6: 0.25, 8: 0.02}


def deconvolved(signal: Image) -> Image:
    """Fibre orientations from the signal's series. MRtrix3's dwi2fod does this for real scans."""
    cosines, weights = np.polynomial.legendre.leggauss(32)
    response = weights * np.exp(-ACROSS - (ALONG - ACROSS) * cosines**2)
    kernel = 2 * np.pi * response @ np.polynomial.legendre.legvander(cosines, max(DAMPING))
    gains = [
        gain / kernel[degree] for degree, gain in DAMPING.items() for _ in range(2 * degree + 1)
    ]
    return Image.from_array((signal.data * gains).astype(np.float32), signal.affine)


def errors(phantom: Phantom, folder: Path) -> list[str]:
    def result(name: str) -> np.ndarray:
        return np.nan_to_num(load_image(folder / name).data)

    fibres = phantom.peaks.data.reshape(*phantom.peaks.shape[:3], 2, 3)
    bundles = fibres.any(axis=-1).sum(axis=-1)
    one, two = bundles == 1, bundles == 2
    values = np.linalg.eigvalsh(phantom.tensor.data[one][:, [[0, 3, 4], [3, 1, 5], [4, 5, 2]]])
    fa = np.sqrt(1.5 * values.var(axis=1) / (values**2).mean(axis=1))
    md = abs(result("md.mif")[one] / values.mean(axis=1) - 1)
    principal = _angles(fibres[one][:, :1], result("v1.mif")[one][:, None])
    crossing = _angles(fibres[two], result("peaks.mif")[two].reshape(-1, 2, 3))
    assigned = np.loadtxt(folder / "assignments.txt", encoding="utf-8")
    right = (assigned == phantom.assignments).all(axis=1)
    edges = np.unique(phantom.assignments, axis=0)
    sorted_out = sum(len(load_tractogram(folder / f"edge-{a}-{b}.tck")) for a, b in edges)
    return [
        "Median error against the truth:",
        f"  FA                      {np.median(abs(result('fa.mif')[one] - fa)):.4f}",
        f"  MD                      {100 * np.median(md):.2f} %",
        f"  principal direction     {np.median(principal):.2f} degrees",
        f"  crossing fibres' peaks  {np.median(crossing):.2f} degrees",
        f"Streamlines assigned rightly: {right.sum()} of {len(right)}",
        f"Streamlines in their edges' files: {sorted_out}",
    ]


def _angles(true: np.ndarray, found: np.ndarray) -> np.ndarray:
    """From each true direction (voxel, k, 3) to the nearest one found, in degrees."""
    units = found / np.maximum(np.linalg.norm(found, axis=-1, keepdims=True), 1e-30)
    cosines = abs(true @ units.swapaxes(1, 2)).max(axis=-1)
    return np.degrees(np.arccos(np.minimum(cosines, 1)))
