"""An item's pictures: those of `preview`, made small enough for a page of a thousand items."""

import io
import tempfile
import threading
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from mrplug import Context, Picture, import_extra

Given = Mapping[str, Any]

WIDTH, HEIGHT, QUALITY = 900, 480, 45
# Items run side by side, and Matplotlib is not safe on several threads.
_DRAWING = threading.Lock()


def of_tensor(ctx: Context, given: Given) -> Iterator[Picture]:
    yield _preview(ctx, "Tensors", given["dt"], "-kind", "tensor")


def of_fod(ctx: Context, given: Given) -> Iterator[Picture]:
    yield _preview(ctx, "FODs", given["odf"] if "odf" in given else given["response_odf"][0][1])


def of_tracks(ctx: Context, given: Given) -> Iterator[Picture]:
    yield _preview(ctx, "Streamlines", given["tracks"])


def of_connectome(ctx: Context, given: Given) -> Iterator[Picture]:
    if not given["vector"]:
        yield _preview(ctx, "Connectome", given["connectome_out"], "-kind", "connectome")


def _preview(ctx: Context, title: str, path: Path, *options: str) -> Picture:
    pillow = import_extra("PIL.Image", "plot")
    small = io.BytesIO()
    with tempfile.TemporaryDirectory(prefix="mrplug-") as folder:
        full = Path(folder, "picture.png")
        with _DRAWING:
            ctx.run("preview", path.absolute(), full, *options)
        with pillow.open(full) as picture:
            picture.thumbnail((WIDTH, HEIGHT), pillow.Resampling.LANCZOS)
            picture.convert("RGB").save(small, "webp", quality=QUALITY)
    return Picture(title, small.getvalue())
