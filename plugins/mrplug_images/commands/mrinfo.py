"""Print what an image's header says."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import astuple, dataclass
from typing import Annotated, Any

import mrplug
import mrplug_images
from mrplug import (
    Context,
    FileOut,
    GradientExportOptions,
    GradientOptions,
    ImageIn,
    MrplugError,
    Option,
)
from mrplug_images.commands._phase_options import GROUP, PhaseExportOptions

FIELDS, GRADIENTS = "Single fields", "Gradient table"


@dataclass(frozen=True)
class FieldOptions:
    name: Annotated[bool, Option("The file's path.", group=FIELDS)] = False
    format: Annotated[bool, Option("The file's format.", group=FIELDS)] = False
    ndim: Annotated[bool, Option("The number of axes.", group=FIELDS)] = False
    size: Annotated[bool, Option("The number of voxels along each axis.", group=FIELDS)] = False
    spacing: Annotated[bool, Option("The voxel size along each axis.", group=FIELDS)] = False
    datatype: Annotated[bool, Option("The type of the stored values.", group=FIELDS)] = False
    strides: Annotated[bool, Option("The order of the axes in storage.", group=FIELDS)] = False
    offset: Annotated[bool, Option("What is added to a stored value.", group=FIELDS)] = False
    multiplier: Annotated[bool, Option("What multiplies a stored value.", group=FIELDS)] = False
    transform: Annotated[
        bool, Option("The matrix from the image's millimetres to the scanner's.", group=FIELDS)
    ] = False

    def lines(self, name: str, kind: str, header: mrplug.Header) -> Iterator[str]:
        text = mrplug_images.headers.description
        found = (
            name,
            kind,
            str(len(header.shape)),
            text.words(header.shape),
            text.words(header.spacing),
            mrplug.datatype_name(header.dtype),
            text.words(header.strides),
            *(f"{value:g}" for value in header.scaling),
            text.matrix(text.full_transform(header), 15),
        )
        return (line for line, wanted in zip(found, astuple(self)) if wanted)


@dataclass(frozen=True)
class ShellFieldOptions:
    dwgrad: Annotated[bool, Option("Print the table, with unit vectors.", group=GRADIENTS)] = False
    shell_bvalues: Annotated[bool, Option("Print each shell's mean b.", group=GRADIENTS)] = False
    shell_sizes: Annotated[
        bool, Option("Print each shell's number of volumes.", group=GRADIENTS)
    ] = False
    shell_indices: Annotated[bool, Option("Print each shell's volumes.", group=GRADIENTS)] = False

    def lines(self, ctx: Context, table: mrplug.Gradients) -> Iterator[str]:
        if self.dwgrad:
            yield mrplug_images.headers.description.matrix(table.table, 15)
        if not any(astuple(self)[1:]):
            return
        shells = mrplug.select_shells(ctx, table)
        if self.shell_bvalues:
            yield "".join(f"{shell.bvalue:g} " for shell in shells)
        if self.shell_sizes:
            yield "".join(f"{len(shell.volumes)} " for shell in shells)
        if self.shell_indices:
            yield "".join(",".join(map(str, shell.volumes)) + " " for shell in shells)


def mrinfo(
    ctx: Context,
    image: Annotated[list[ImageIn], "The images."],
    *,
    whole: Annotated[bool, Option("Print long entries in full.", name="all")] = False,
    fields: FieldOptions,
    keys: Annotated[
        list[str] | None,
        Option('Print this entry, or "all" of them.', metavar="KEY", name="property"),
    ] = None,
    json_keyval: Annotated[FileOut | None, "Write the entries to a JSON file."] = None,
    json_all: Annotated[FileOut | None, "Write the whole header to a JSON file."] = None,
    gradients: GradientOptions,
    gradient_export: GradientExportOptions,
    shell_fields: ShellFieldOptions,
    phase_export: PhaseExportOptions,
    petable: Annotated[bool, Option("Print the phase-encoding table.", group=GROUP)] = False,
    nodelete: Annotated[bool, "Keep an image that came through a pipe."] = False,
) -> None:
    """Print what an image's header says.

    Without options it prints a page for each image. Options print single fields for scripts, in
    an order that does not depend on theirs. Sizes, strides and phase encoding refer to the axes
    nearest to right, anterior and superior, however the file is stored. No voxel is read.

    Examples:
      mrplug mrinfo dwi.mif
      mrplug mrinfo dwi.mif -size -shell_bvalues
    """
    if nodelete:
        ctx.pipes.keep()
    headers = mrplug_images.headers
    text = headers.description
    single = {
        "-json_all": json_all,
        "-export_grad_*": gradient_export,
        "-export_pe_*": phase_export,
    }
    for option, given in single.items():
        if given and len(image) > 1:
            raise MrplugError(f"{option} takes one image, and {len(image)} were given")
    uses_table = gradient_export or any(astuple(shell_fields))
    asked = uses_table or any(astuple(fields)) or keys or petable or json_keyval
    entries: dict[str, Any] = {}
    for path in image:
        opened = ctx.open_image(path, exact=True, prefetch=False)
        header, name = text.as_reported(opened), str(path)
        kind = text.format_name(ctx.settings.text("TmpFilePrefix", "mrtrix-tmp-"), opened)
        table = None
        if uses_table or gradients != GradientOptions():
            table = gradients.read(ctx, opened, strict=False)
            header = header.with_entries(dw_scheme=table.text)
        lines = [*fields.lines(name, kind, header)]
        if petable:
            lines.append(text.matrix(headers.phase_encoding.scheme_of(header, name), 6))
        for key in keys or ():
            if key == "all":
                lines += text.all_entries(header)
            elif key in header.entries:
                lines.append(header.entries[key])
            else:
                ctx.warn(f'{name}: its header has no entry "{key}"')
        if table is not None:
            lines += shell_fields.lines(ctx, table)
            gradient_export.write(ctx, table.table, opened.header)
        if not (asked or any(single.values())):
            lines.append(text.overview(name, kind, header, whole=whole))
        if lines:
            ctx.print("\n".join(lines))
        if phase_export or json_keyval:  # these go with the file, and so name its own axes
            own = ctx.open_header(path) if opened.own_axes else opened.header.as_stored()
            phase_export.write(ctx, own, name)
            own = own if table is None else own.with_entries(dw_scheme=table.text)
            entries |= mrplug.json_values(own.entries)
        if json_all:
            keyval = mrplug.json_values(header.entries)
            content = {"name": name, "format": kind, "keyval": keyval, **text.fields(header)}
            text.write_json(ctx, json_all, content)
    if json_keyval:
        text.write_json(ctx, json_keyval, entries)
