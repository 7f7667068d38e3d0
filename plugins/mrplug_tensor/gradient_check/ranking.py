"""The flips and swaps that a gradient table may need, ranked by the tensors that it gave."""

import itertools
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from mrplug import Context, Image, MrplugError, library_context
from mrplug_tensor.gradient_check.alignment import tile_scores, tiles_of, without_common_shape

# A lead is counted in standard errors, from the tiles' scatter. The right table of a whole brain
# leads by about 10, and a wrong one by up to 4 in a small crop.
CLEAR_LEAD = 5.0
FAIR_LEAD = 3.0
# In a large image of smoothed noise a lead can be sure and yet tiny. A brain's is about 0.2.
LEAST_MARGIN = 0.05
GLANCE_TILES = 512
SAME_TABLE = np.cos(np.radians(5))
MISTAKEN = {
    "image-as-scanner": "vectors as FSL's bvecs, and not as scanner axes",
    "scanner-as-image": "vectors as scanner axes, and not as FSL's bvecs",
}
PER_BASIS = 24


@dataclass(frozen=True, eq=False)
class Change:
    """Negate axis `flip`, then take the axes in `order`; `matrix` does so to scanner vectors.

    The axes are the scanner's, or with the basis "image" the rows of FSL's bvecs. The bases in
    `MISTAKEN` flip and swap nothing: they undo a table's being read in the other one's axes.
    """

    flip: int | None
    order: tuple[int, ...]
    basis: str
    matrix: np.ndarray

    def __str__(self) -> str:
        if self.basis in MISTAKEN:
            return MISTAKEN[self.basis]
        names = [f"{'-' * (axis == self.flip)}{'xyz'[axis]}" for axis in self.order]
        axes = "scanner axes" if self.basis == "scanner" else "the axes of FSL's bvecs"
        return f"x y z as {' '.join(names)} in {axes}"

    def is_like(self, other: "Change") -> bool:
        """Whether the two differ by a few degrees at most; a vector's sign means nothing."""
        return bool(abs(np.vdot(self.matrix, other.matrix)) > 1 + 2 * SAME_TABLE)


@dataclass(frozen=True, eq=False)
class Ranking:
    """`scores` has every change, the best first. `chosen` is no change unless the table is wrong;
    `lead` is then its lead over the table as given, and else the lead of that over its nearest
    rival. `rivals` are other changes that the data do not rule out."""

    verdict: Literal["right", "wrong", "undecided"]
    chosen: Change
    lead: float
    rivals: list[Change]
    scores: dict[Change, float]

    def as_dict(self) -> dict[str, Any]:
        def entry(change: Change) -> dict[str, Any]:
            named = {"flip": change.flip, "permutation": list(change.order), "basis": change.basis}
            return named | {"score": round(self.scores[change], 6) + 0.0}

        return {
            "verdict": self.verdict,
            "lead": round(self.lead, 2),
            "chosen": entry(self.chosen) | {"matrix": (self.chosen.matrix + 0.0).tolist()},
            "rivals": list(map(entry, self.rivals)),
            "candidates": list(map(entry, self.scores)),
        }


def check_gradients(dt: ArrayLike, affine: ArrayLike) -> dict[str, Any]:
    """What `dwigradcheck -report` writes, from tensors (X, Y, Z, 6) in scanner axes.

    "verdict" is "right", "wrong" or "undecided", and `directions @ np.transpose(matrix)`, with the
    "matrix" of "chosen", are the directions to use.
    """
    if np.ndim(dt) != 4 or np.shape(dt)[3] != 6:
        raise MrplugError(f"dt has shape {np.shape(dt)}, but must be (X, Y, Z, 6)")
    tensors = np.moveaxis(np.asarray(dt, np.float32), 3, 0)
    header = Image.from_array(tensors[0], affine).header
    with library_context() as ctx:
        return rank(ctx, tensors, header.affine[:3, :3], header.fsl_rotation).as_dict()


def rank(
    ctx: Context,
    tensors: np.ndarray,
    steps: np.ndarray,
    fsl_axes: np.ndarray,
    *,
    from_fsl: bool = False,
    quick: bool = False,
) -> Ranking:
    """`tensors` is (6, A, B, C), and the columns of `steps` lead along those axes.

    `quick` looks at a few tiles first, and at no more if the table as given does best in them.
    """
    bases = [("scanner", np.eye(3)), ("image", fsl_axes)]
    changes = [c for base in (bases[::-1] if from_fsl else bases) for c in _changes(*base)]
    for basis, matrix in zip(MISTAKEN, (fsl_axes, fsl_axes.T)):
        # Only in a tilted image is this more than a flip and a swap.
        if not any(map((change := Change(None, (0, 1, 2), basis, matrix)).is_like, changes)):
            changes.append(change)
    # Tiles begin at the left, back and bottom, so that the storage order changes no score.
    signs = np.sign(steps[abs(steps).argmax(axis=0), range(3)])
    tiles = tiles_of(np.flip(tensors, tuple(1 + np.flatnonzero(signs < 0))))
    # No lead can exceed the root of the number of tiles.
    if len(tiles) <= FAIR_LEAD**2:
        return _judge(changes, np.zeros((1, len(changes))))
    layout = steps * signs, np.array([change.matrix for change in changes])
    if quick and len(tiles) > GLANCE_TILES:
        some = np.linspace(0, len(tiles) - 1, GLANCE_TILES).astype(int)
        glance = _judge(changes, tile_scores(ctx, tiles[some], *layout))
        if next(iter(glance.scores)) is changes[0]:
            return glance
    ranking = _judge(changes, shares := tile_scores(ctx, tiles, *layout))
    if ranking.verdict == "wrong":
        # A shape that all voxels share mimics fibres, in a flat mask or under smoothed noise.
        second = _judge(changes, tile_scores(ctx, without_common_shape(tiles), *layout))
        if second.verdict != "wrong":
            return _judge(changes, shares, may_change=False)
    return ranking


def _changes(basis: str, axes: np.ndarray) -> list[Change]:
    changes: list[Change] = []
    for flip, order in itertools.product((None, 0, 1, 2), itertools.permutations(range(3))):
        matrix = np.diag([-1.0 if axis == flip else 1.0 for axis in range(3)])[list(order)]
        changes.append(Change(flip, order, basis, axes @ matrix @ axes.T if changes else matrix))
    return changes


def _judge(changes: list[Change], shares: np.ndarray, may_change: bool = True) -> Ranking:
    """`changes` begins with those in the axes of the table's own file, and those with none."""
    totals = shares.sum(axis=0).round(9)
    order = np.argsort(-totals, kind="stable")

    def leads(index: int) -> np.ndarray:
        ahead = shares[:, index, None] - shares
        return ahead.sum(axis=0) / np.sqrt((ahead**2).sum(axis=0) + 1e-24)

    # In a tilted image both bases have a change that fits, and the file's own is the likelier.
    best, own = int(order[0]), int(np.argmax(totals[:PER_BASIS]))
    best = own if leads(best)[own] < FAIR_LEAD else best
    wrong = leads(best)[0] >= CLEAR_LEAD and totals[best] - totals[0] >= LEAST_MARGIN
    wrong = wrong and may_change
    chosen = best if wrong else 0
    ahead = leads(chosen)
    others = [k for k in order if not changes[k].is_like(changes[chosen])]
    rivals = [changes[k] for k in others if ahead[k] < FAIR_LEAD or totals[chosen] < LEAST_MARGIN]
    return Ranking(
        "wrong" if wrong else "undecided" if rivals else "right",
        changes[chosen],
        float(ahead[0] if wrong else ahead[others].min()),
        rivals,
        {changes[k]: float(totals[k]) for k in order},
    )
