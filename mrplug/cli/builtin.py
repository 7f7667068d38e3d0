"""The host's own commands and formats, offered through the same hooks as any plugin's."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from mrplug.base.messages import printable
from mrplug.batch.command import batch, recipes
from mrplug.cli.exec import exec_
from mrplug.cli.for_each import for_each
from mrplug.cli.shims import shims
from mrplug.host.context import Context
from mrplug.host.declarations import command
from mrplug.host.hookspecs import hookimpl
from mrplug.host.registry import installed
from mrplug.io import formats
from mrplug.io.format_spec import ImageFormat, TractogramFormat, sibling


@command(shim=False)
def plugins(ctx: Context) -> None:
    """List the installed plugins, with their versions, commands and formats."""
    found = installed().plugins
    width = max(len(plugin.name) for plugin in found)
    for plugin in found:
        ctx.print(
            printable(f"{plugin.name:{width}}  {plugin.version}  {' '.join(plugin.provides)}")
        )


@hookimpl
def mrplug_commands() -> list[Callable[..., None]]:
    return [batch, exec_, for_each, recipes, plugins, shims]


def _lazy(module: str, name: str) -> Callable[..., Any]:
    """A format's function, imported when a file first needs it."""
    return lambda ctx, *values: getattr(getattr(formats, module), name)(ctx.files, *values)


@hookimpl
def mrplug_image_formats() -> list[ImageFormat]:
    nifti = ImageFormat(
        (".nii.gz",), _lazy("nifti", "read"), _lazy("nifti", "write"), keeps_scaling=True
    )
    mif = ImageFormat(
        (".mif.gz",),
        _lazy("mif", "read"),
        _lazy("mif", "write"),
        any_layout=True,
        keeps_scaling=True,
    )
    return [
        replace(mif, suffixes=(".mif",), preamble=lambda header: formats.mif.preamble(header)),
        mif,
        replace(mif, suffixes=(".mih",), files=lambda path: [path, sibling(path, ".dat")]),
        replace(nifti, suffixes=(".nii",), preamble=lambda header: formats.nifti.preamble(header)),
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
        TractogramFormat((".tck", ".tck.gz"), _lazy("tck", "read"), _lazy("tck", "write")),
        TractogramFormat((".trk", ".trk.gz"), _lazy("trk", "read"), _lazy("trk", "write")),
        TractogramFormat((".trx",), _lazy("trx", "read"), _lazy("trx", "write")),
    ]
