"""The kernel that finds the local maxima of a series.

One matrix product samples the series on a grid, and Newton's method starts from the few grid
points that top their neighbours. All arrays may have a further, last axis of voxels.
"""

import math
from functools import reduce

import jax.numpy as jnp
from jax import Array, lax

from mrplug_sh.polynomial import SearchGrid, exponents

SAME_PEAK = 0.99  # |cos| above which two maxima are one
SETTLED = 1e-3  # radians; the step that is taken leaves an error near its square
FLAT = 1e-3  # a curvature below this share of the other is taken as a ridge
Y00 = 1 / math.sqrt(4 * math.pi)


def peaks(
    coefficients: Array,
    references: Array | None = None,
    *,
    lmax: int,
    hessian: Array,
    grid: SearchGrid | None,
    seeds: Array | None,
    starts: int,
    steps: int,
    count: int,
    threshold: Array,
    targets: Array | None,
) -> dict[str, Array]:
    """`count` peaks: the largest, or those nearest to a voxel's `references` or to `targets`."""
    voxels = coefficients.shape[1:]
    scale = jnp.max(abs(coefficients[1:]), axis=0)
    oriented = (scale > 0) & jnp.isfinite(coefficients).all(axis=0)
    scale = jnp.where(oriented, scale, 1)
    shape = jnp.where(oriented, coefficients[1:], 0) / scale
    second = (hessian @ shape).reshape(6, -1, *voxels)
    if grid is not None:
        points, started, passed_over = _grid_maxima(grid, lax.stop_gradient(shape), starts)
    else:
        assert seeds is not None
        points = _for_voxels(seeds, voxels)
        started, passed_over = jnp.array(True), jnp.array(-jnp.inf)

    def step(_: int, state: tuple[Array, ...]) -> tuple[Array, ...]:
        # Only the last step is differentiated, which at a maximum gives its exact derivative.
        points, heights, settled = _climb(state[0], lax.stop_gradient(state[1]), lmax)
        # Carried over, or XLA would evaluate the Hessian again for each of its uses.
        return _hessians(second, lax.stop_gradient(points), lmax), points, heights, settled

    # With a Hessian of zero, the first step stays where it is.
    zeros = jnp.zeros_like(points[0])
    first = jnp.stack([zeros] * 6), points, zeros, zeros > 0
    _, points, heights, settled = lax.fori_loop(0, steps + 1, step, first)
    amplitudes = heights * scale + Y00 * coefficients[0]
    found = _distinct(points, heights, started & settled & oriented) & (amplitudes >= threshold)
    if references is not None:
        targets = jnp.moveaxis(references.reshape(count, 3, *voxels), 1, 0)
    elif targets is not None:
        targets = _for_voxels(targets, voxels)
    chosen = (
        _largest(heights, found, count) if targets is None else _nearest(points, found, targets)
    )
    vectors = jnp.sum(jnp.where(chosen[:, None], points * amplitudes, 0), axis=2)
    filled = _count(chosen, axis=1) > 0

    # A closer search is worth it if something that was not followed up could be among the chosen.
    lowest = jnp.min(jnp.where(filled, jnp.sum(jnp.where(chosen, heights, 0), axis=1), -jnp.inf), 0)
    lowest = jnp.maximum(lowest, (threshold - Y00 * coefficients[0]) / scale)
    doubt = jnp.maximum(passed_over, jnp.max(jnp.where(started & ~settled, heights, -jnp.inf), 0))
    return {
        "peaks": jnp.where(filled[:, None], vectors, jnp.nan).reshape(-1, *voxels),
        "redo": oriented & (doubt > (lowest if targets is None else -jnp.inf)),
    }


def _for_voxels(directions: Array, voxels: tuple[int, ...]) -> Array:
    return jnp.broadcast_to(directions[(..., *[None] * len(voxels))], (*directions.shape, *voxels))


def _counting(size: int, like: Array) -> Array:
    """0, 1, 2, ... along the first axis, to broadcast against `like`."""
    return jnp.arange(size, dtype=jnp.int32).reshape(-1, *[1] * (like.ndim - 1))


def _count(flags: Array, axis: int) -> Array:
    """Summed as floats: XLA's reductions of booleans take longer than the whole search."""
    return jnp.sum(jnp.where(flags, jnp.float32(1), 0), axis=axis)


def _grid_maxima(grid: SearchGrid, shape: Array, starts: int) -> tuple[Array, Array, Array]:
    """The highest grid maxima, which of the slots hold one, and the height of the next."""
    values = (grid.basis @ shape).astype(jnp.float32)
    is_top = values >= reduce(jnp.maximum, [values[indices] for indices in grid.neighbours])
    # With its index in its low bits, a plain maximum finds a point; argmax is far slower.
    low = (1 << len(values).bit_length()) - 1
    span = 2.0 * len(shape)
    bits = lax.bitcast_convert_type(values + span, jnp.int32)
    keys = jnp.where(is_top, bits & ~low | _counting(len(values), values), 0)

    def next_below(bound: Array, _: None) -> tuple[Array, Array]:
        key = jnp.max(jnp.where(keys < bound, keys, 0), axis=0)
        return key, key

    top = lax.scan(next_below, jnp.full_like(keys[0], 2**31 - 1), length=starts + 1)[1]
    beyond = lax.bitcast_convert_type(top[-1] | low, jnp.float32) - span
    points = jnp.stack([axis[top[:-1] & low] for axis in grid.directions])
    return points, top[:-1] > 0, jnp.where(top[-1] > 0, beyond, -jnp.inf)


def _climb(hessians: Array, points: Array, lmax: int) -> tuple[Array, Array, Array]:
    """One damped Newton step on the sphere: the new points, their heights, and if they settled."""
    x, y, z = points
    xx, yy, zz, xy, xz, yz = hessians

    def hessian_times(v: tuple[Array, ...]) -> tuple[Array, ...]:
        return _dot((xx, xy, xz), v), _dot((xy, yy, yz), v), _dot((xz, yz, zz), v)

    # A tangent frame with no singular direction (Duff et al., JCGT 6:1, 2017).
    sign = jnp.where(z < 0, -1, 1)
    k = -1 / (sign + z)
    u = 1 + sign * x * x * k, sign * x * y * k, -sign * x
    v = x * y * k, sign + y * y * k, -y
    gradient = tuple(part / (lmax - 1) for part in hessian_times((x, y, z)))
    radial, gu, gv = _dot(gradient, (x, y, z)), _dot(gradient, u), _dot(gradient, v)
    hu = hessian_times(u)
    uu, uv, vv = _dot(hu, u) - radial, _dot(hu, v), _dot(hessian_times(v), v) - radial
    mean, gap = (uu + vv) / 2, jnp.sqrt((uu - vv) ** 2 / 4 + uv**2 + 1e-20)
    slope = jnp.sqrt(gu**2 + gv**2 + 1e-20)
    # The shift makes the step go uphill, and no further than about a third of a lobe.
    ridge = FLAT * abs(mean - gap)
    shift = lax.stop_gradient(jnp.maximum(mean + gap + jnp.maximum(slope * lmax, ridge), 0))
    a, b = uu - shift, vv - shift
    determinant = jnp.maximum(a * b - uv**2, 1e-18)
    su, sv = (uv * gv - b * gu) / determinant, (uv * gu - a * gv) / determinant
    square = su**2 + sv**2
    moved = jnp.stack([p + su * e + sv * f for p, e, f in zip((x, y, z), u, v)])
    height = radial / lmax + (gu * su + gv * sv) / 2
    settled = (square < SETTLED**2) & (mean + gap < ridge)
    return moved * lax.rsqrt(_dot(tuple(moved), tuple(moved))), height, settled


def _hessians(second: Array, points: Array, lmax: int) -> Array:
    powers = [[jnp.ones_like(axis)] for axis in points]
    for row, axis in zip(powers, points):
        for _ in range(lmax - 2):
            row.append(row[-1] * axis)
    terms = exponents(lmax - 2)
    if len(terms) > 50:  # too many to write out
        x, y, z = (jnp.stack(row)[jnp.array(column)] for row, column in zip(powers, zip(*terms)))
        return jnp.sum(second[:, :, None] * (x * y * z), axis=1)
    monomials = [powers[0][i] * powers[1][j] * powers[2][k] for i, j, k in terms]
    return reduce(jnp.add, [second[:, n, None] * term for n, term in enumerate(monomials)])


def _dot(first: tuple[Array, ...], second: tuple[Array, ...]) -> Array:
    return first[0] * second[0] + first[1] * second[1] + first[2] * second[2]


def _beats(scores: Array) -> Array:
    """[i, j] says whether i comes before j; the earlier wins a tie."""
    order = _counting(len(scores), scores)
    return (scores[:, None] > scores) | ((scores[:, None] == scores) & (order[:, None] < order))


def _cosines(first: Array, second: Array) -> Array:
    return abs(_dot(tuple(first[:, :, None]), tuple(second)))


def _distinct(points: Array, heights: Array, found: Array) -> Array:
    same = _cosines(points, points) > SAME_PEAK
    return found & (_count(found[:, None] & same & _beats(heights), axis=0) == 0)


def _largest(heights: Array, found: Array, count: int) -> Array:
    """[slot, maximum] says whether that maximum fills that slot."""
    ranks = _count(found[:, None] & _beats(heights), axis=0)
    return found & (ranks == _counting(count, heights)[:, None])


def _nearest(points: Array, found: Array, targets: Array) -> Array:
    """As in MRtrix3, slots may share a maximum, but no more are filled than there are maxima."""
    closeness = jnp.where(found, jnp.nan_to_num(_cosines(targets, points)), 0)
    best = jnp.argmax(closeness, axis=1)[:, None] == _counting(len(found), found)
    enough = _counting(targets.shape[1], found) < jnp.sum(found, axis=0)
    return best & (closeness > 0) & enough[:, None]


def no_peaks(coefficients: Array, *others: Array, count: int) -> dict[str, Array]:
    """A series of degree 0 has no orientation."""
    return {"peaks": jnp.full(3 * count, jnp.nan, coefficients.dtype)}
