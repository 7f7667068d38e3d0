"""Tractograms and connectome matrices."""

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mrplug import Rows, Tractogram
from mrplug_preview.canvas import new_figure, three_views

MAX_STREAMLINES = 2000
MAX_POINTS = 30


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


def draw_matrix(rows: Rows) -> Figure:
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
    return figure
