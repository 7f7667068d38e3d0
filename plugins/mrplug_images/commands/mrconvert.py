"""Change an image's format, type, order or header."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated

import mrplug
import mrplug_images
from mrplug import (
    Context,
    DatatypeOption,
    FileIn,
    FileOut,
    FloatList,
    GradientExportOptions,
    GradientOptions,
    ImageIn,
    ImageOrText,
    ImageOut,
    MrplugError,
    Option,
    StridesOption,
)
from mrplug_images.commands._phase_options import PhaseExportOptions, PhaseImportOptions

ENTRIES, HISTORY = "Header entries", "command_history"


@dataclass(frozen=True)
class EntryOptions:
    json_import: Annotated[
        FileIn | None, Option("Add the entries of a JSON file, such as BIDS's.", group=ENTRIES)
    ] = None
    json_export: Annotated[
        FileOut | None, Option("Write the output's entries to a JSON file.", group=ENTRIES)
    ] = None
    copy_properties: Annotated[
        ImageOrText | None,
        Option(
            "Replace all entries with those of an image or a JSON file, or with none for NULL.",
            metavar="SOURCE",
            group=ENTRIES,
        ),
    ] = None
    clear_property: Annotated[
        list[str] | None, Option("Remove an entry.", metavar="KEY", group=ENTRIES)
    ] = None
    set_property: Annotated[
        list[tuple[str, str]] | None, Option("Set an entry.", metavar="KEY VALUE", group=ENTRIES)
    ] = None
    append_property: Annotated[
        list[tuple[str, str]] | None,
        Option("Add a line to an entry.", metavar="KEY VALUE", group=ENTRIES),
    ] = None

    @property
    def edits_history(self) -> bool:
        pairs = [*(self.set_property or ()), *(self.append_property or ())]
        return HISTORY in [*(self.clear_property or ()), *(key for key, _ in pairs)]

    def imported(self, ctx: Context, header: mrplug.Header, own: mrplug.Header) -> dict[str, str]:
        """A JSON file names the axes that the image's file declares, which `own` has."""
        headers, source = mrplug_images.headers, self.copy_properties

        def read(path: Path) -> dict[str, str]:
            return headers.storage.turned(mrplug.read_json_entries(ctx, path), own, header)

        entries = dict(header.entries)
        if source == "NULL":
            entries = {}
        elif source and ctx.is_image(source):
            entries = dict(ctx.open_header(source, exact=True).entries)
        elif source:
            entries = read(Path(source))
        added = read(self.json_import) if self.json_import else {}
        if headers.phase_encoding.TABLE in added:
            entries = headers.phase_encoding.with_scheme(entries, None)
        elif headers.phase_encoding.DIRECTION in added:
            entries.pop(headers.phase_encoding.TABLE, None)
        return entries | added

    def edited(self, ctx: Context, header: mrplug.Header, name: Path) -> mrplug.Header:
        entries = dict(header.entries)
        for key in self.clear_property or ():
            if entries.pop(key, None) is None and key != HISTORY:
                ctx.warn(f'{name}: its header has no entry "{key}" to clear')
        entries.update(self.set_property or ())
        for key, line in self.append_property or ():
            entries[key] = f"{entries[key]}\n{line}" if entries.get(key) else line
        return replace(header, entries=entries)


def mrconvert(
    ctx: Context,
    input: Annotated[ImageIn, "The image."],
    output: Annotated[ImageOut, "Its copy, in the format that the name gives."],
    *,
    coord: Annotated[
        list[tuple[int, str]] | None,
        Option("Keep these indices along an axis, as in 3 0,2:end.", 0, 15, metavar="AXIS INDICES"),
    ] = None,
    vox: Annotated[
        str | None,
        Option(
            "Declare other voxel sizes, without resampling: 2 for all three axes, or 1,,3.5 to "
            "keep the second.",
            metavar="SIZES",
        ),
    ] = None,
    axes: Annotated[
        str | None,
        Option(
            "The input's axes that make up the output, with -1 for a new one of size 1. Any that "
            "is left out must have size 1 after -coord.",
            metavar="AXES",
        ),
    ] = None,
    scaling: Annotated[
        FloatList | None,
        Option(
            "Store whole numbers n that mean OFFSET + MULTIPLIER * n.",
            -1e30,
            1e30,
            metavar="OFFSET,MULTIPLIER",
        ),
    ] = None,
    strides: StridesOption = None,
    datatype: DatatypeOption = None,
    entries: EntryOptions,
    gradients: GradientOptions,
    gradient_export: GradientExportOptions,
    phase_import: PhaseImportOptions,
    phase_export: PhaseExportOptions,
) -> None:
    """Change an image's format, type, order or header.

    The type and scaling stay unless an option changes them, and then no bit is lost. Axes count
    from 0, and the first three are those nearest to right, anterior and superior. The gradient
    and phase-encoding tables follow the volumes that -coord keeps. Directions in JSON files and in
    FSL's files refer to the image that they go with: the input when read, the output when written.
    Gradient files beside the input are read only when an option needs a table.

    Examples:
      mrplug mrconvert dwi.nii.gz imported.mif -fslgrad dwi.bvec dwi.bval
      mrplug mrconvert dwi.mif first.nii.gz -coord 3 0 -axes 0,1,2
      mrplug mrconvert dwi.mif las.nii -strides -1,2,3,4 -export_grad_fsl las.bvec las.bval
    """
    headers, conversion = mrplug_images.headers, mrplug_images.conversion
    editing = conversion.editing
    image = ctx.open_image(input, exact=True)
    header, own = headers.storage.settled(image.header, as_input=True), image.header.as_stored()
    if image.own_axes:
        own = ctx.open_header(input)
    header = replace(header, entries=entries.imported(ctx, header, own))
    header = replace(header, entries=phase_import.entries(ctx, header, own))
    lacks_table = gradient_export and "dw_scheme" not in header.entries
    if gradients != GradientOptions() or lacks_table or editing.has_odd_lengths(header):
        scan = replace(image, header=replace(image.header, entries=header.entries))
        header = header.with_entries(dw_scheme=gradients.read(ctx, scan, strict=False).text)
    header = entries.edited(ctx, header, input)

    places = editing.chosen_places(header, image.name, coord or ())
    header = editing.with_places(header, places)
    order = editing.chosen_axes(header, image.name, axes)
    header = headers.storage.settled(editing.with_axis_order(header, order))
    header = header if vox is None else editing.with_voxel_size(header, vox)
    header = editing.with_storage(ctx, header, datatype, scaling)
    history = {HISTORY: header.entries.get(HISTORY)} if entries.edits_history else {}
    with ctx.create_image(mrplug.Output(output, strides, entries=history), header) as writer:
        declared = writer.declared
        if gradient_export:
            table = headers.phase_encoding.parse_table(declared.entries.get("dw_scheme", ""))
            if table is None or table.shape[1] < 4:
                raise MrplugError(f"{input}: no gradient table fits the output's volumes")
            gradient_export.write(ctx, table[:, :4], declared)
        phase_export.write(ctx, declared, input)
        if entries.json_export:
            content = mrplug.json_values(declared.entries)
            headers.description.write_json(ctx, entries.json_export, content)
        conversion.selection.AxisSelection(image, places, order).copy_to(writer)
