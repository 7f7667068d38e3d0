"""Direction-encoded colour from FODs (Dhollander et al., ISMRM 2015, abstracts 1027 and 566)."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

import mrplug_space
from mrplug import Context, Image, Kernel, MrplugError, Output, apply_kernel, maths
from mrplug_sh.degrees import MAX_LMAX, series_lmax

GREY = 1 / math.sqrt(3)
DIVISIONS = 4
PLAIN = (1.0, 1.0, 1.0), 2.0  # the weights of red, green and blue in brightness, and its gamma
Luminance = tuple[Sequence[float], float]


def fod_colours(coefficients: ArrayLike, *, threshold: float | None = None) -> dict[str, Any]:
    """The unit "colour" (..., 3) and "integral" of FODs (..., count); `fod2dec` is their product.

    Amplitudes below `threshold` count as zero. An FOD with no amplitude is grey.
    """
    lmax = series_lmax(np.shape(coefficients)[-1], "coefficients")
    return apply_kernel(_kernel(lmax, threshold), coefficients)


def mean_colour(
    series: Array, *, basis: Array | None, weights: Array, threshold: Array | None
) -> dict[str, Array]:
    """`weights` takes the amplitudes, or with no `basis` the series, to colours and integral."""
    if basis is not None and threshold is not None:
        amplitudes = basis @ series
        series = jnp.where(amplitudes < threshold, 0, amplitudes)
    sums = jnp.maximum(weights @ series, 0)
    peak = sums[:3].max(axis=0)
    colour = jnp.where(peak == 0, 1, sums[:3] / jnp.where(peak == 0, 1, peak))
    return {"colour": colour / jnp.sqrt((colour**2).sum(axis=0)), "integral": sums[3]}


def _kernel(lmax: int, threshold: float | None) -> Kernel:
    if lmax > MAX_LMAX:
        raise MrplugError(f"colours can be found up to lmax {MAX_LMAX}, but this series has {lmax}")
    corners = maths.icosahedron_faces(DIVISIONS).reshape(-1, 3)
    # No two axes are equally high along this direction.
    heights = abs(corners @ [0.01 * math.e, 0.01 * math.pi, 1]).round(11)
    axes = corners[np.unique(heights, return_index=True)[1]]
    basis = maths.sh_basis(axes, lmax)
    weights = np.vstack([abs(axes.T), np.ones(len(axes))]) * 4 * math.pi / len(axes)
    if threshold is None:
        constants = {"basis": None, "weights": weights @ basis, "threshold": None}
        return Kernel(mean_colour, constants, block=4000, broadcasts=True)
    # In float32, amplitudes near the threshold would fall on either side of it.
    cut = {"basis": basis, "weights": weights, "threshold": float(np.float32(threshold))}
    return Kernel(mean_colour, cut, float64=True, block=64, broadcasts=True)


def run(
    ctx: Context,
    path: Path,
    output: Path,
    *,
    mask: Path | None,
    contrast: Path | None,
    threshold: float | None,
    luminance: Luminance | None,
    weighted: bool,
) -> None:
    fod = ctx.open_image(path).aligned()
    kernel = _kernel(series_lmax(fod.volumes, str(path)), threshold)
    if len(fod.shape) != 4:
        raise MrplugError(f"{path}: a spherical harmonic series is a 4D image")
    weights = ctx.open_image(contrast).aligned() if contrast else None
    if weights and weights.volumes != 1:
        raise MrplugError(f"{contrast}: a contrast must be 3D, but has {weights.volumes} volumes")
    stored = fod.header.as_stored()
    found = np.zeros((4, stored.voxels), np.float32)

    def keep(rows: slice, start: int, values: np.ndarray) -> None:
        found[rows, start : start + values.shape[-1]] = values

    watch = {"colour": partial(keep, slice(3)), "integral": partial(keep, slice(3, 4))}
    ctx.map_voxels(kernel, fod, {}, mask=mask, watch=watch)
    found[:3, ~found[:3].any(axis=0)] = GREY
    both = ctx.on_grid(
        Image.from_array(found.reshape(4, *stored.shape[2::-1]).T, stored.affine), fod
    )
    colours = Image.from_array(both.data[..., :3], fod.affine)
    if weights is None:
        weights = fod.with_data(both.data[..., 3])
    elif _same_grid(weights, fod):
        colours = ctx.on_grid(colours, weights)
    else:
        colours = mrplug_space.transform_image(colours, None, weights, fill=GREY)
    _write(ctx, colours, weights, output, luminance or PLAIN, weighted)


def _same_grid(image: Image, fod: Image) -> bool:
    header = image.header.aligned(fod.header.rotation)
    return header.shape[:3] == fod.shape[:3] and np.allclose(header.affine, fod.affine, 0, 1e-4)


def _write(
    ctx: Context, colours: Image, weights: Image, output: Path, luminance: Luminance, weighted: bool
) -> None:
    shares, gamma = np.array(luminance[0]), luminance[1]

    def shaded(box: tuple[slice, ...]) -> np.ndarray:
        colour = np.maximum(colours[box], 0).astype(float)
        colour[~colour.any(axis=3)] = GREY
        level = weights[box[:3]].real.reshape(*colour.shape[:3], 1) if weighted else np.ones(1)
        with np.errstate(all="ignore"):
            brightness = (colour**gamma * shares).sum(axis=3, keepdims=True) ** (1 / gamma)
            return np.where(level <= 0, 0, colour * (level / brightness))

    header = weights.header.with_volumes(3).with_type(np.float32)
    ranks = np.argsort(np.argsort(np.abs(header.strides[:3]))) + 2
    header = replace(header, strides=(*(ranks * np.sign(header.strides[:3])).tolist(), 1))
    with ctx.create_image(Output(output, same_volumes=False), header) as writer:
        writer.fill(shaded, whole=(3,))
