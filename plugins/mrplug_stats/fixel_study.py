"""The test of the data files in a fixel folder."""

from __future__ import annotations

import os
from functools import partial
from pathlib import Path

import numpy as np

import mrplug
from mrplug import Checkpoint, ClusterOptions, Context, Fixels, MrplugError
from mrplug_fixels import read_connectivity
from mrplug_stats.analysis import Analysis, choose_seed, given_seed
from mrplug_stats.enhancement.fixels import FixelEnhancement
from mrplug_stats.enhancement.slabs import make_slabs
from mrplug_stats.inference import Runner
from mrplug_stats.inputs.request import AnalysisRequest
from mrplug_stats.inputs.subjects import read_measurements
from mrplug_stats.options import CfeOptions
from mrplug_stats.outputs import list_maps, write_table

NAMES = {"enhanced": "cfe", "empirical": "cfe_empirical"}


def analyse_fixels(
    ctx: Context,
    request: AnalysisRequest,
    folders: tuple[Path, Path, Path],
    mask: Path | None,
    cfe: CfeOptions,
    cluster: ClusterOptions,
) -> None:
    """`folders` are those of the data, the matrix and the results."""
    source, connectivity, target = folders
    fixels = mrplug.read_fixels(ctx, source)
    lists, protocol = request.read(ctx, source)
    matrix = read_connectivity(ctx, connectivity, fixels)
    inside = _read_mask(ctx, mask, fixels) if mask else np.ones(len(fixels), bool)
    mrplug.write_fixels(ctx, target, fixels)
    data = read_measurements(ctx, lists, partial(_read_subject, ctx, fixels, inside))
    files = {
        target / f"{NAMES.get(m.kind, m.kind)}{m.suffix}.{'txt' if m.is_null else 'mif'}": m
        for m in list_maps(protocol, len(data.columns), gaps=data.has_gaps())
    }
    for path in files:
        ctx.reserve(path)
    seed = given_seed(request.shuffling.random_seed)
    checkpoint = ctx.checkpoint(target, (request, mask, cfe, seed, os.path.abspath(target)))
    analysis = Analysis(ctx, data, protocol, _lasting_seed(checkpoint, seed), float64=False)
    del data  # the matrix needs its memory
    slabs = make_slabs(ctx, matrix.starts, matrix.rows, inside, cfe.cfe_c)
    if alone := inside.sum() - sum(len(slab.fixels) for slab in slabs):
        ctx.warn(
            f"{alone} of {inside.sum()} fixels have no streamlines in {connectivity}, so they "
            "cannot become significant; -mask can leave them out"
        )
    parameters = cfe.cfe_dh, cfe.cfe_e, cfe.cfe_h, cfe.cfe_legacy
    enhancement = FixelEnhancement(int(inside.sum()), slabs, *parameters)
    outcome = analysis.finish(Runner(ctx, cluster, checkpoint), enhancement)
    entries = {"random_seed": str(outcome.seed)} | cfe.entries()
    if outcome.ranks:
        entries["nshuffles"] = str(outcome.ranks.null.shape[1])
    if outcome.enhanced.max() > np.finfo(np.float32).max:
        ctx.warn("some enhanced values are too large for a file, and are stored as infinity")
    for path, result in files.items():
        if result.is_null:
            write_table(ctx, path, result.values(outcome), outcome.seed)
            continue
        values = np.full(len(fixels), np.nan, np.float32)
        with np.errstate(over="ignore"):
            values[inside] = result.values(outcome)
        mrplug.write_fixel_data(ctx, path, fixels, values, entries)


def _lasting_seed(checkpoint: Checkpoint, given: int | None) -> int:
    """A run that resumes must draw the shuffles that it began with."""
    if stored := checkpoint.load("seed"):
        return int(str(stored["seed"]))
    seed = choose_seed(given)
    checkpoint.save("seed", {"seed": str(seed)})
    return seed


def _read_subject(ctx: Context, fixels: Fixels, inside: np.ndarray, path: Path) -> np.ndarray:
    values = mrplug.read_fixel_data(ctx, path, fixels)
    if values.shape[1] != 1:
        raise MrplugError(f"{path}: it has {values.shape[1]} values for each fixel, and not one")
    return values[:, 0].real.astype(np.float32)[inside]


def _read_mask(ctx: Context, path: Path, fixels: Fixels) -> np.ndarray:
    inside = abs(_read_subject(ctx, fixels, np.ones(len(fixels), bool), path)) >= 0.5
    if not inside.any():
        raise MrplugError(f"{path}: the mask holds no fixel")
    return inside
