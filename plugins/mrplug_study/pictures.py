"""An item's pictures: those of `preview`, made small enough for a page of a thousand items."""

import io
import tempfile
import threading
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mrplug import Context, Picture, import_extra
from mrplug_study import measures

Given = Mapping[str, Any]

WIDTH, HEIGHT, QUALITY = 900, 480, 45
# Items run side by side, and Matplotlib is not safe on several threads.
_DRAWING = threading.Lock()


def of_tensor(ctx: Context, given: Given) -> Iterator[Picture]:
    yield _preview(ctx, "Tensors", given["dt"], "-kind", "tensor")


def of_scan(ctx: Context, given: Given) -> Iterator[Picture]:
    scan = ctx.open_image(given["dwi"])
    table = given["gradients"].read(ctx, scan)
    if given["mask"]:
        options = "-volume", str(np.argmin(table.bvalues)), "-outline", given["mask"].absolute()
        yield _preview(ctx, "The mask on the b=0 image", given["dwi"], *options)
    yield _residual_map(measures.scan_of(ctx, given, scan, table).residuals)


def _residual_map(residuals: np.ndarray) -> Picture:
    full = io.BytesIO()
    with _DRAWING:
        figure = import_extra("matplotlib.figure", "plot").Figure((6.6, 2.8), layout="constrained")
        axes = figure.add_subplot(xlabel="volume", ylabel="slice", facecolor="0.85")
        style = {"cmap": "RdBu", "vmin": -50, "vmax": 50, "interpolation": "nearest"}
        shown = axes.imshow(100 * residuals, origin="lower", aspect="auto", **style)
        axes.locator_params(integer=True)
        figure.colorbar(shown, label="signal over expected (%)")
        figure.savefig(full, format="png", dpi=100)
    return _small("Residuals by slice and volume", full)


def of_fod(ctx: Context, given: Given) -> Iterator[Picture]:
    yield _preview(ctx, "FODs", given["odf"] if "odf" in given else given["response_odf"][0][1])


def of_tracks(ctx: Context, given: Given) -> Iterator[Picture]:
    yield _preview(ctx, "Streamlines", given["tracks"])
    if tissues := measures.tissues_of(ctx, given["tracks"]):
        title = "The 5TT image's white matter on the FODs"
        yield from _on_fods(ctx, title, given["tracks"], "-outline", tissues)


def _on_fods(ctx: Context, title: str, tracks: Path, option: str, name: str) -> Iterator[Picture]:
    if fod := measures.fods_of(ctx, tracks):
        yield _preview(ctx, title, Path(fod.name), "-volume", "0", option, name)


def of_connectome(ctx: Context, given: Given) -> Iterator[Picture]:
    if not given["vector"]:
        yield _preview(ctx, "Connectome", given["connectome_out"], "-kind", "connectome")
    nodes = "-parcellation", str(given["nodes_in"].absolute())
    yield from _on_fods(ctx, "The nodes on the FODs", given["tracks_in"], *nodes)


def _preview(ctx: Context, title: str, path: Path, *options: str | Path) -> Picture:
    with tempfile.TemporaryDirectory(prefix="mrplug-") as folder:
        full = Path(folder, "picture.png")
        with _DRAWING:
            ctx.run("preview", path.absolute(), full, *options)
        return _small(title, full)


def _small(title: str, full: Path | io.BytesIO) -> Picture:
    pillow, small = import_extra("PIL.Image", "plot"), io.BytesIO()
    with pillow.open(full) as picture:
        picture.thumbnail((WIDTH, HEIGHT), pillow.Resampling.LANCZOS)
        picture.convert("RGB").save(small, "webp", quality=QUALITY)
    return Picture(title, small.getvalue())
