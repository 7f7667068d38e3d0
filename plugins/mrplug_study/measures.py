"""The numbers in an item's row, each from the files of one finished step."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

import mrplug_tensor
from mrplug import Context, Gradients, Image, Measure, find_shells
from mrplug_study.residual import median_residual

Given = Mapping[str, Any]

# Sound scans of one protocol, from two scanners, were seen to differ by 45% in median FA.
WIDE = 0.5
WRONG_TABLE = (
    "the gradient table has a flipped or swapped axis, which spoils every direction; "
    "dwigradcheck -export_grad_fsl writes the right one"
)


def of_mask(ctx: Context, given: Given) -> Iterator[Measure]:
    scan = ctx.open_image(given["dwi"])
    yield _protocol(scan, given["gradients"].read(ctx, scan))
    yield _volume(scan, ctx.read_mask(given["mask"], scan))


def of_gradient_check(ctx: Context, given: Given) -> Iterator[Measure]:
    if given["report"]:
        yield _verdict(json.loads(Path(given["report"]).read_bytes()))


def of_tensor_fit(ctx: Context, given: Given) -> Iterator[Measure]:
    scan, tensors = ctx.open_image(given["dwi"]), ctx.open_image(given["dt"])
    table = given["gradients"].read(ctx, scan)
    yield _protocol(scan, table)
    if given["mask"]:
        yield _volume(scan, ctx.read_mask(given["mask"], scan))
    yield _verdict(mrplug_tensor.check_gradients(tensors.data, tensors.affine))
    # With kurtosis, the tensor alone is not the model that was fitted.
    if not given["dkt"]:
        percent = 100 * median_residual(ctx, scan, table, tensors)
        yield Measure("fit residual (%)", percent, margin=WIDE)


def of_metrics(ctx: Context, given: Given) -> Iterator[Measure]:
    if given["fa"]:
        values = ctx.open_image(given["fa"]).data
        fitted = values[np.isfinite(values) & (values != 0)]
        yield Measure("median FA", np.median(fitted) if len(fitted) else np.nan, margin=WIDE)


def of_tracking(ctx: Context, given: Given) -> Iterator[Measure]:
    tracks = ctx.open_tractogram(given["tracks"])
    count, wanted = len(tracks), int(tracks.entries.get("max_num_tracks", 0))
    short = f"only {count} of {wanted} streamlines were found" if count < wanted else None
    if tried := int(tracks.entries.get("total_count", 0)):
        yield Measure("streamlines accepted (%)", 100 * count / tried, short, margin=0.3)


def of_connectome(ctx: Context, given: Given) -> Iterator[Measure]:
    edges = np.nan_to_num(ctx.read_numbers(given["connectome_out"]).table()) != 0
    reached = edges.any(axis=0)
    if edges.shape[0] == edges.shape[1]:
        reached |= edges.any(axis=1)
    problem = "no streamline joins two nodes; is the parcellation registered to the scan?"
    yield Measure("nodes connected", reached.sum(), None if reached.any() else problem, 0.02)


def _protocol(scan: Image, table: Gradients) -> Measure:
    """Only scans that were acquired alike can be expected to have like numbers."""
    shells = [shell for shell in find_shells(table) if not shell.is_bzero]
    bvalues = "/".join(str(round(shell.bvalue, -2)).removesuffix(".0") for shell in shells)
    size = np.prod(scan.header.spacing[:3]) ** (1 / 3)
    return Measure("protocol", f"b={bvalues or '?'}, {len(table)} vol, {size:.1f} mm", peers=True)


def _volume(scan: Image, inside: np.ndarray) -> Measure:
    millilitres = inside.sum() * np.prod(scan.header.spacing[:3]) / 1000
    return Measure("mask (ml)", millilitres, None if inside.any() else "the mask is empty", 0.3)


def _verdict(check: Given) -> Measure:
    problem = WRONG_TABLE if check["verdict"] == "wrong" else None
    return Measure("gradient check", check["verdict"], problem)
