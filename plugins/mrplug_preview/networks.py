"""Tractograms and connectome matrices."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mrplug import Context, MrplugError, Tractogram
from mrplug_connectome import read_lookup_table
from mrplug_preview.canvas import new_figure, three_views

MAX_STREAMLINES = 2000
MAX_POINTS = 30
MAX_NAMES = 120
MAX_LETTERS = 32


def draw_tracks(tracks: Tractogram) -> Figure:
    chosen = np.random.default_rng(0).permutation(len(tracks))[:MAX_STREAMLINES]
    parts = [np.empty((0, 2, 3))]
    for line in map(tracks.__getitem__, chosen):
        points = line[np.linspace(0, len(line) - 1, min(len(line), MAX_POINTS)).astype(int)]
        parts.append(np.stack([points[:-1], points[1:]], axis=1))
    segments = np.concatenate(parts)
    segments = segments[np.isfinite(segments).all(axis=(1, 2))]
    steps = abs(segments[:, 1] - segments[:, 0])
    colours = steps / (np.linalg.norm(steps, axis=1, keepdims=True) + 1e-9)
    some = f"{len(chosen):,} of " * (len(chosen) < len(tracks))
    figure = new_figure(tracks.name, f"{some}{len(tracks):,} streamlines")
    points = segments.reshape(-1, 3) if len(segments) else np.zeros((1, 3))
    middle, half = (points.min(0) + points.max(0)) / 2, np.ptp(points, axis=0).max() * 0.58 + 1
    for view, axes in three_views(figure):
        order = np.argsort(segments[:, 0, view.through])
        lines = list(segments[order][..., [view.across, view.up]])
        axes.add_collection(
            LineCollection(lines, colors=colours[order], linewidths=0.6, rasterized=True)
        )
        axes.set_xlim(middle[view.across] - half, middle[view.across] + half)
        axes.set_ylim(middle[view.up] - half, middle[view.up] + half)
    return figure


def draw_matrix(ctx: Context, path: Path, lut: Path | None) -> Figure:
    rows = ctx.read_numbers(path)
    matrix = rows.table()
    figure = new_figure(rows.name, "connectome", width=5.8)
    axes = figure.subplots()
    extent = 0.5, matrix.shape[1] + 0.5, len(matrix) + 0.5, 0.5
    # A square-root scale keeps weak edges visible beside the few strong ones.
    shown = axes.imshow(
        matrix, norm=PowerNorm(0.5), extent=extent, aspect="auto", interpolation="nearest"
    )
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        axis.set_label_text("node", color="white")
    for part in (axes, figure.colorbar(shown).ax):
        part.tick_params(colors="white")
    if lut:
        names = _node_names(ctx, lut, matrix.shape[1], path)
        nodes = range(1, len(names) + 1, -(-len(names) // MAX_NAMES))
        text: dict[str, Any] = {"fontsize": 7, "parse_math": False}
        shown_names = [names[node - 1] for node in nodes]
        axes.set_xticks(nodes, shown_names, rotation=90, **text)
        if len(matrix) == len(names):
            axes.set_yticks(nodes, shown_names, **text)
        side = max(0.115 * len(nodes), 3) + 0.06 * max(map(len, shown_names)) + 1
        figure.set_size_inches(side * 1.2, side)
    return figure


def _node_names(ctx: Context, lut: Path, count: int, path: Path) -> list[str]:
    """The short name of each node from 1, or its number if the table has none."""
    table = read_lookup_table(ctx, lut)
    top = max(table.labels)
    if count > top:
        raise MrplugError(
            f"{path} has {count} nodes, but {lut} ends at {top}; give the table of the nodes' "
            "image, and a matrix made without -keep_unassigned"
        )
    if count < top:
        ctx.warn(f"{lut} goes up to {top}, but {path} has {count} nodes; is it the right table?")
    names = dict(zip(table.labels[::-1], table.short_names[::-1]))
    texts = (names.get(node, str(node)) for node in range(1, count + 1))
    return ["".join(filter(str.isprintable, text))[:MAX_LETTERS] for text in texts]
