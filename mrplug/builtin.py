"""The host's own commands and formats, offered through the same hooks as any plugin's."""

import importlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from mrplug.batch.command import batch
from mrplug.context import Context
from mrplug.hookspecs import hookimpl
from mrplug.io.formats import ImageFormat, TractogramFormat, sibling
from mrplug.messages import printable
from mrplug.shims import shims


def plugins(ctx: Context) -> None:
    """List the installed plugins, with their versions, commands and formats."""
    from mrplug.registry import installed

    found = installed().plugins
    width = max(len(plugin.name) for plugin in found)
    for plugin in found:
        ctx.print(
            printable(f"{plugin.name:{width}}  {plugin.version}  {' '.join(plugin.provides)}")
        )


@hookimpl
def mrplug_commands() -> list[Callable[..., None]]:
    return [batch, plugins, shims]


def _lazy(module: str, name: str) -> Callable[..., Any]:
    """A format's function, imported when a file first needs it."""
    return lambda *values: getattr(importlib.import_module(f"mrplug.io.{module}"), name)(*values)


@hookimpl
def mrplug_image_formats() -> list[ImageFormat]:
    mif = ImageFormat((".mif.gz",), _lazy("mif", "read"), _lazy("mif", "write"), any_layout=True)
    nifti = ImageFormat((".nii.gz",), _lazy("nifti", "read"), _lazy("nifti", "write"))
    return [
        replace(mif, suffixes=(".mif",), preamble=_lazy("mif", "preamble")),
        mif,
        replace(mif, suffixes=(".mih",), files=lambda path: [path, sibling(path, ".dat")]),
        replace(nifti, suffixes=(".nii",), preamble=_lazy("nifti", "preamble")),
        nifti,
        replace(
            nifti,
            suffixes=(".img", ".hdr"),
            files=lambda path: [sibling(path, ".img"), sibling(path, ".hdr")],
        ),
        ImageFormat((".mgh", ".mgz", ".mgh.gz"), _lazy("mgh", "read"), _lazy("mgh", "write")),
    ]


@hookimpl
def mrplug_tractogram_formats() -> list[TractogramFormat]:
    return [
        TractogramFormat((".tck",), _lazy("tck", "read"), _lazy("tck", "write")),
        TractogramFormat((".trk",), _lazy("trk", "read"), _lazy("trk", "write")),
        TractogramFormat((".trx",), _lazy("trx", "read"), _lazy("trx", "write")),
    ]
