"""Mapping an image's intensities so that they are distributed as another's are."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from mrplug import Context, MrplugError
from mrplug_images.statistics.histograms import MAX_BINS, Bins
from mrplug_images.statistics.samples import Samples, as_float32, require_real, usable

CHUNK = 1 << 16
Method = Literal["scale", "linear", "nonlinear"]
Curve = Callable[[np.ndarray], np.ndarray]


def match_histogram(
    values: ArrayLike,
    target: ArrayLike,
    method: Method = "scale",
    *,
    mask: ArrayLike | None = None,
    target_mask: ArrayLike | None = None,
    bins: int | None = None,
) -> np.ndarray:
    """`values` with the distribution of `target`, as from `mrhistmatch`; the grids may differ.

    "scale" and "linear" fit a factor, or a factor and an offset, to the sorted values. "nonlinear"
    matches the cumulative histograms of those that are not zero. The masks say which values count.
    """
    if method not in ("scale", "linear", "nonlinear") or not 2 <= (bins or 2) <= MAX_BINS:
        raise MrplugError("the method must be scale, linear or nonlinear, and bins at least 2")
    arrays = as_float32(np.asarray(values)), as_float32(np.asarray(target))
    ours, theirs = (
        np.array(
            usable(
                a.ravel() if m is None else a[np.asarray(m, bool)].ravel(), method == "nonlinear"
            )
        )
        for a, m in zip(arrays, (mask, target_mask))
    )
    volumes = math.prod(arrays[0].shape[3:]), math.prod(arrays[1].shape[3:])
    curve, _ = _fit(method, ours, theirs, ("values", "target"), volumes, bins)
    return _apply(curve, arrays[0])


def run(
    ctx: Context,
    method: Method,
    paths: tuple[Path, Path],
    masks: tuple[Path | None, Path | None],
    output: Path,
    bins: int | None,
) -> None:
    image, target = (require_real(ctx.open_image(path, exact=True)) for path in paths)
    ours, theirs = (
        Samples.within(ctx, each, mask, by_volume=True).gather(
            lambda values: usable(as_float32(values), method == "nonlinear")
        )
        for each, mask in zip((image, target), masks)
    )
    names, volumes = (image.name, target.name), (image.volumes, target.volumes)
    curve, terms = _fit(method, ours, theirs, names, volumes, bins)
    del ours, theirs
    if terms:
        ctx.say(", ".join(f"{name} {value:g}" for name, value in terms.items()))
    entries = {f"mrhistmatch_{name}": f"{value:.9g}" for name, value in terms.items()}
    header = image.header.with_type(np.float32).with_entries(**entries)
    with ctx.create_image(output, header) as writer:
        writer.fill(lambda box: _apply(curve, as_float32(image[box])), [image])


def _apply(curve: Curve, values: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return as_float32(np.where(np.isfinite(values), curve(values), values))


def _fit(
    method: Method,
    ours: np.ndarray,
    theirs: np.ndarray,
    names: tuple[str, str],
    volumes: tuple[int, int],
    bins: int | None,
) -> tuple[Curve, dict[str, float]]:
    """The curve, and its terms if it is a line. The samples are reordered."""
    for values, name in zip((ours, theirs), names):
        if len(values) < 2:
            raise MrplugError(f"{name}: has {len(values)} usable values, too few for a histogram")
    if method == "nonlinear":
        source, goal = (_cumulative(*each, bins) for each in zip((ours, theirs), names, volumes))
        return _curve(*source, *goal), {}
    ours.sort()
    theirs.sort()
    centre = float(ours.mean(dtype=float)) if method == "linear" else 0.0
    squares = products = total = 0.0
    for start in range(0, len(ours), CHUNK):
        x = ours[start : start + CHUNK].astype(float) - centre
        places = np.arange(start, start + len(x)) / (len(ours) - 1) * (len(theirs) - 1)
        below = np.minimum(places.astype(np.intp), len(theirs) - 2)
        y = theirs[below] * (below + 1 - places) + theirs[below + 1] * (places - below)
        squares, products, total = squares + x @ x, products + x @ y, total + y.sum()
    if not squares:
        raise MrplugError(f"{names[0]}: all its values are {ours[0]:g}, so no factor can be fitted")
    scale = products / squares
    offset = total / len(ours) - scale * centre if method == "linear" else 0.0
    terms = {"scale": scale, "offset": offset} if method == "linear" else {"scale": scale}
    rounded = {name: float(np.float32(term)) for name, term in terms.items()}
    return lambda values: values.astype(float) * scale + offset, rounded


def _cumulative(
    values: np.ndarray, name: str, volumes: int, count: int | None
) -> tuple[Bins, np.ndarray]:
    if count:
        bins = Bins.spanning(float(values.min()), float(values.max()), count, name)
    else:
        bins = Bins.suiting(values, volumes, name)
    step = max(CHUNK, bins.count)
    parts = (bins.tally(values[k : k + step])[:-1] for k in range(0, len(values), step))
    sums = np.cumsum(sum(parts))
    return bins, sums / sums[-1]


def _curve(source: Bins, shares: np.ndarray, goal: Bins, goal_shares: np.ndarray) -> Curve:
    """Each bin's lower edge goes to the place in the goal's bins that has the same share below."""
    above = np.clip(np.searchsorted(goal_shares, shares), 1, max(goal.count - 1, 1))
    rises = np.append(np.diff(goal_shares), 0)[above - 1]
    beyond = (shares - goal_shares[above - 1]) / np.where(rises > 0, rises, np.inf)
    places = np.concatenate([[0], (above - 1 + beyond)[1:], [goal.count]])
    levels, edges = goal.start + places * goal.width, np.arange(source.count + 1)
    return lambda values: np.interp(source.places(values), edges, levels)


def scale_factor(values: np.ndarray, target: np.ndarray, names: tuple[str, str]) -> float:
    """What "scale" multiplies by, for two runs of finite values. They are sorted in place."""
    return _fit("scale", values, target, names, (1, 1), None)[1]["scale"]
