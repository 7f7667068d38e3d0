"""The numbers in an item's row, each from the files of one finished step."""

import json
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

import mrplug_fod
import mrplug_tensor
from mrplug import Context, Gradients, Image, Measure, find_shells, select_shells
from mrplug_study.quality import anatomy
from mrplug_study.quality.residual import median_residual
from mrplug_study.quality.scans import Scan

Given = Mapping[str, Any]

# Sound scans of one protocol, from two scanners, were seen to differ by 45% in median FA.
WIDE = 0.5
ALL_SHELLS = (
    "one tensor was fitted to all shells (b={}), and high b-values make MD too low; choose the "
    "shells with -let tensor_shells 0,1000 in a recipe, or with dwi2tensor -shells"
)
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
    yield from scan_of(ctx, given, scan, table).measures()
    # With kurtosis, the tensor alone is not the model that was fitted.
    if not given["dkt"]:
        if given["shells"]:
            kept = np.concatenate([s.volumes for s in select_shells(ctx, table, given["shells"])])
            scan, table = scan.select(kept), Gradients.from_table(table.table[kept])
        fitted = _bvalues(table)
        note = ALL_SHELLS.format(fitted) if "/" in fitted and not given["shells"] else None
        yield Measure("tensor's shells", f"b={fitted}", note=note)
        percent = 100 * median_residual(ctx, scan, table, tensors)
        yield Measure("fit residual (%)", percent, margin=WIDE)


def scan_of(ctx: Context, given: Given, scan: Image, table: Gradients) -> Scan:
    if given["mask"]:
        return Scan.of(ctx, scan, table, ctx.open_image(given["mask"]))
    return Scan.of(ctx, scan, table, scan.with_data(mrplug_fod.robust_mask(scan, table)))


def fods_of(ctx: Context, tracks: Path) -> Image | None:
    """The FODs that a tractogram was made from, if they are still there."""
    entries = ctx.open_tractogram(tracks).entries
    source = entries.get("source", "")
    is_fod = entries.get("method", "").lower() in ("ifod1", "ifod2", "sdstream", "sd_stream")
    return ctx.open_image(source) if is_fod and os.path.isfile(ctx.locate(source)) else None


def tissues_of(ctx: Context, tracks: Path) -> str | None:
    name = ctx.open_tractogram(tracks).entries.get("act", "")
    return name if os.path.isfile(ctx.locate(name)) else None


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
    if (tissues := tissues_of(ctx, given["tracks"])) and (fod := fods_of(ctx, given["tracks"])):
        yield anatomy.tissue_offset(ctx, fod, ctx.open_image(tissues))


def of_connectome(ctx: Context, given: Given) -> Iterator[Measure]:
    edges = np.nan_to_num(ctx.read_numbers(given["connectome_out"]).table()) != 0
    reached = edges.any(axis=0)
    if edges.shape[0] == edges.shape[1]:
        reached |= edges.any(axis=1)
    problem = "no streamline joins two nodes; is the parcellation registered to the scan?"
    yield Measure("nodes connected", reached.sum(), None if reached.any() else problem, 0.02)
    if fod := fods_of(ctx, given["tracks_in"]):
        yield anatomy.nodes_outside(fod, ctx.open_image(given["nodes_in"]))


def _protocol(scan: Image, table: Gradients) -> Measure:
    """Only scans that were acquired alike can be expected to have like numbers."""
    sizes = [f"{size:.1f}" for size in scan.header.aligned().spacing[:3]]
    rest = f"{len(table)} vol, {' x '.join(sizes if len(set(sizes)) > 1 else sizes[:1])} mm"
    # A scanner's b-values differ a little from scan to scan.
    roughly = [round(shell.bvalue, -2) for shell in find_shells(table)]
    peers = f"{roughly} {len(table)} {sorted(sizes)}"
    return Measure("protocol", f"b={_bvalues(table)}, {rest}", peers=peers)


def _bvalues(table: Gradients) -> str:
    shells = [shell for shell in find_shells(table) if not shell.is_bzero]
    return "/".join(f"{np.median(table.bvalues[shell.volumes]):.0f}" for shell in shells) or "?"


def _volume(scan: Image, inside: np.ndarray) -> Measure:
    millilitres = inside.sum() * np.prod(scan.header.spacing[:3]) / 1000
    return Measure("mask (ml)", millilitres, None if inside.any() else "the mask is empty", 0.3)


def _verdict(check: Given) -> Measure:
    problem = WRONG_TABLE if check["verdict"] == "wrong" else None
    return Measure("gradient check", check["verdict"], problem)
