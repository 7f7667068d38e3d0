"""Whether a 5TT image or a parcellation lies on the scan, as judged by the scan's FODs."""

import itertools

import numpy as np
from scipy import ndimage

import mrplug_space
from mrplug import Context, Image, Measure
from mrplug_anatomy import WHITE
from mrplug_study.quality.poses import BrainLattice, rigid_part
from mrplug_study.quality.scans import NEVER_AN_OUTLIER

BLUR = 4.0  # mm
# Uncorrected distortion alone leaves a few millimetres.
MOST_OFFSET, LEAST_CORRELATION = 4.0, 0.3
SHIFTS = 3.0, 6.0, 10.0, 15.0, 25.0
# Shares of the nodes' voxels: those that a shift brings into the brain, and those outside it.
MOST_GAIN, MOST_OUTSIDE = 0.03, 0.3
SAMPLE = 20_000
ADVICE = "register it to the scan"


def density_of(fod: Image) -> Image:
    return fod.with_data(np.nan_to_num(fod.select([0]).data[..., 0])).aligned()


def tissue_offset(ctx: Context, fod: Image, tissues: Image) -> Measure:
    """The rigid movement that would bring the white matter onto the fibre density."""
    density = density_of(fod)
    white = tissues.with_data(tissues.select([WHITE]).data[..., 0].astype(np.float32))
    white = mrplug_space.transform_image(white, template=density, interp="linear").aligned()
    lattice = BrainLattice.around(_brain(density), density.header.spacing[:3], BLUR)
    target, seen = lattice.sample(density.data), lattice.sample(white.data)
    inside = lattice.weights > 0
    alike = seen[inside].std() > 0 and np.corrcoef(target[inside], seen[inside])[0, 1]
    if not alike > LEAST_CORRELATION:
        problem = f"the 5TT image {tissues.name} does not lie on the scan; {ADVICE}"
        return Measure("5TT offset (mm)", np.nan, problem)
    (offset,) = lattice.distance(rigid_part(lattice.fit(ctx, target, [seen]) - np.eye(3, 4)))
    problem = f"the 5TT image {tissues.name} lies about {offset:.0f} mm off the scan; {ADVICE}"
    wrong = not offset <= MOST_OFFSET
    return Measure("5TT offset (mm)", offset, problem if wrong else None, NEVER_AN_OUTLIER)


def nodes_outside(fod: Image, nodes: Image) -> Measure:
    """A parcellation is misplaced if a shift would bring more of it into the brain."""
    density = density_of(fod)
    brain = _brain(density)
    voxels = np.argwhere(nodes.data.reshape(nodes.shape[:3]) > 0)
    voxels = voxels[:: len(voxels) // SAMPLE + 1]
    points = voxels @ nodes.affine[:3, :3].T + nodes.affine[:3, 3]
    inverse = np.linalg.inv(density.affine)

    def places(shift: np.ndarray) -> np.ndarray:
        return np.rint((points + shift) @ inverse[:3, :3].T + inverse[:3, 3]).astype(int)

    # What the scan does not cover is no fault of the parcellation.
    covered = ((places(np.zeros(3)) >= 0) & (places(np.zeros(3)) < brain.shape)).all(axis=1)
    name = f"the parcellation {nodes.name}"
    if covered.sum() <= len(points) / 3:
        return Measure("nodes outside (%)", 100, f"{name} does not lie on the scan; {ADVICE}")
    points = points[covered]

    def outside(shift: np.ndarray) -> float:
        return 1 - brain[tuple(np.clip(places(shift), 0, np.array(brain.shape) - 1).T)].mean()

    ways = [np.array(way) for way in itertools.product((-1, 0, 1), repeat=3) if any(way)]
    shifts = [length * way / np.linalg.norm(way) for length in SHIFTS for way in ways]
    share, best = outside(np.zeros(3)), min(shifts, key=outside)
    problem = None
    if share - outside(best) > MOST_GAIN and np.linalg.norm(best) > MOST_OFFSET:
        problem = f"{name} lies about {np.linalg.norm(best):.0f} mm off the scan; {ADVICE}"
    elif share > MOST_OUTSIDE:
        problem = f"{share:.0%} of {name} lies outside the brain; {ADVICE}"
    return Measure("nodes outside (%)", 100 * share, problem, NEVER_AN_OUTLIER)


def _brain(density: Image) -> np.ndarray:
    """Where there are FODs, with the ventricles and the sulci, which may have none."""
    filled = np.pad(density.data > 0, 2, "edge")
    return ndimage.binary_fill_holes(ndimage.binary_closing(filled))[2:-2, 2:-2, 2:-2]
