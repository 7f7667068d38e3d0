"""Signs that a registration has failed. Each function gives what it finds as sentences."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from mrplug_registration.matching.comparison import Match
from mrplug_registration.matching.sides import Side, moved
from mrplug_registration.nonlinear.deforming import Deformation
from mrplug_registration.nonlinear.solver import STEEPEST
from mrplug_space import reorient_sh

LEAST_OVERLAP, LEAST_AGREEMENT = 0.5, 0.25
LEAST_CORRELATION, LEAST_INSIDE, LEAST_INFORMATION = 0.4, 0.15, 0.05
MOST_RATIO = 1.5  # of the intensities, or of the stretches along two axes
MOST_STRAINED = 0.01


def _partners(ours: Side, theirs: Side, to_theirs: np.ndarray) -> tuple[Any, Any, float]:
    """A sample of our voxels with values, theirs at the same places, and the share that has one."""
    step = max(min(ours.shape) // 20, 1)
    thin = (slice(None, None, step),) * 3
    voxels = np.argwhere(ours.region[thin] & (ours.contrasts[0][0][thin] != 0)) * step
    found = np.rint(moved(np.linalg.solve(theirs.affine, to_theirs @ ours.affine), voxels))
    kept = ((found >= 0) & (found < theirs.shape)).all(axis=1)
    kept[kept] = theirs.region[tuple(found[kept].astype(int).T)]
    return tuple(voxels[kept].T), tuple(found[kept].astype(int).T), kept.sum() / max(len(kept), 1)


def overlap(sides: Sequence[Side], matrix: np.ndarray) -> Iterator[str]:
    """One image may well be a slab of the other, so it is enough that either is covered."""
    first, second = sides
    share = max(
        _partners(first, second, np.linalg.inv(matrix))[2], _partners(second, first, matrix)[2]
    )
    if share < LEAST_OVERLAP:
        yield f"only {share:.0%} of one image overlaps the other"


def fibre_agreement(sides: Sequence[Side], matrix: np.ndarray) -> float:
    """The correlation of the first contrast's terms of degree 2, under the linear transform."""
    fixed, moving, _ = _partners(sides[1], sides[0], matrix)
    one, other = (
        np.nan_to_num(side.contrasts[0][:6, *voxels].T.astype(float), posinf=0, neginf=0)
        for side, voxels in zip(sides, (moving, fixed))
    )
    one, other = reorient_sh(one, matrix[:3, :3])[:, 1:], other[:, 1:]
    size = np.linalg.norm(one) * np.linalg.norm(other)
    return float((one * other).sum() / size) if size else 1.0


def crossing(sides: Sequence[Side], matrix: np.ndarray) -> Iterator[str]:
    """Two brains' outlines match in many poses, but their fibres in only one."""
    if (agreement := fibre_agreement(sides, matrix)) < LEAST_AGREEMENT:
        yield (
            f"the fibres' directions correlate by only {agreement:.2f}; a head may be turned far, "
            "or a gradient table flipped"
        )


def other_contrast(sides: Sequence[Side], matrix: np.ndarray) -> Iterator[str]:
    """Any two heads correlate by their outlines, so this looks only at what is bright in both."""
    fixed, moving, _ = _partners(sides[1], sides[0], matrix)
    values = np.array([s.contrasts[0][0][at] for s, at in zip(sides, (moving, fixed))], float)
    values = values[:, np.isfinite(values).all(axis=0)]
    if values.size:
        values = values[:, (values > 0.5 * values.mean(axis=1, keepdims=True)).all(axis=0)]
    varies = values.shape[1] > 100 and (values.std(axis=1) > 0.1 * values.mean(axis=1)).all()
    if varies and (inside := np.corrcoef(values)[0, 1]) < LEAST_INSIDE:
        yield (
            f"inside the head the images correlate by only {inside:.2f}; different contrasts "
            "need a linear registration by mutual information (mi)"
        )


def distortion(matrix: np.ndarray) -> Iterator[str]:
    stretches = np.linalg.svd(matrix[:3, :3], compute_uv=False)
    if stretches[0] > MOST_RATIO * stretches[2] or not 0.4 < stretches[1] < 2.5:
        yield f"the linear transform stretches by {stretches[2]:.2f} to {stretches[0]:.2f}"


def likeness(match: Match, metric: str) -> Iterator[str]:
    if metric == "mi":
        if -match.cost < LEAST_INFORMATION:
            yield f"the images share almost no information ({max(-match.cost, 0):.3f} nats)"
    elif match.correlation < LEAST_CORRELATION:
        yield (
            f"the aligned images correlate by only {match.correlation:.2f}; different contrasts "
            "need a linear registration by mutual information (mi)"
        )
    else:
        low, high = np.sqrt(np.sort(match.moments[2:4]))
        if high > MOST_RATIO * low:
            yield (
                f"one image is {high / low:.3g} times as bright as the other, which misleads a "
                "comparison of intensities; bring them to one scale first"
            )


def rise(before: Match, after: Match) -> Iterator[str]:
    if after.cost > 1.1 * before.cost + 1e-6:
        yield "the nonlinear stage made the difference between the images larger"


def folding(deformation: Deformation) -> Iterator[str]:
    if deformation.lattice.count < 2:
        return
    slopes = np.array(np.gradient(deformation.shift, deformation.lattice.spacing, axis=(1, 2, 3)))
    strains = (slopes**2).sum(axis=(0, 1))
    steep = np.moveaxis(slopes[:, :, strains > 0.5], -1, 0)
    if any((np.linalg.det(np.eye(3) + sign * steep) <= 0).any() for sign in (1, -1)):
        yield "the warp folds"
    elif (strains > (0.8 * STEEPEST) ** 2).mean() > MOST_STRAINED:
        yield "the warp had to be kept from folding in many places"
