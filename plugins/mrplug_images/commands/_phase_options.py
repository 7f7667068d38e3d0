"""The options with which commands read and write phase-encoding tables."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated

import mrplug
import mrplug_images
from mrplug import Context, FileIn, FileOut, MrplugError, Option

GROUP = "Phase encoding"


@dataclass(frozen=True)
class PhaseImportOptions:
    import_pe_table: Annotated[
        FileIn | None,
        Option("Read a row of i j k and the readout time for each volume.", group=GROUP),
    ] = None
    import_pe_eddy: Annotated[
        tuple[FileIn, FileIn] | None,
        Option("Read the table from eddy's pair of files.", metavar="CONFIG INDICES", group=GROUP),
    ] = None

    def __post_init__(self) -> None:
        if self.import_pe_table and self.import_pe_eddy:
            raise MrplugError("give -import_pe_table or -import_pe_eddy, not both")

    def entries(self, ctx: Context, header: mrplug.Header, own: mrplug.Header) -> dict[str, str]:
        """Those of `header`, with the given table, which is in the axes of the file's `own`."""
        phase = mrplug_images.headers.phase_encoding
        count = phase.volume_count(header)
        if self.import_pe_table:
            scheme = phase.read_table(ctx, self.import_pe_table, count)
        elif self.import_pe_eddy:
            scheme, own = phase.read_eddy(ctx, *self.import_pe_eddy, count), own.as_stored()
        else:
            return dict(header.entries)
        return phase.with_scheme(header.entries, phase.turned_scheme(scheme, own, header))


@dataclass(frozen=True)
class PhaseExportOptions:
    export_pe_table: Annotated[
        FileOut | None,
        Option("Write a row of i j k and the readout time for each volume.", group=GROUP),
    ] = None
    export_pe_eddy: Annotated[
        tuple[FileOut, FileOut] | None,
        Option("Write the table as eddy's pair of files.", metavar="CONFIG INDICES", group=GROUP),
    ] = None

    def __bool__(self) -> bool:
        return bool(self.export_pe_table or self.export_pe_eddy)

    def write(self, ctx: Context, header: mrplug.Header, name: object) -> None:
        """For the file that declares `header`. eddy sees the image as a NIfTI file stores it."""
        if not self:
            return
        phase = mrplug_images.headers.phase_encoding
        scheme = phase.scheme_of(header, name)
        if scheme is None:
            raise MrplugError(
                f"{name}: there is no phase encoding to export; mrconvert takes it from a BIDS "
                "sidecar with -json_import"
            )
        texts = {self.export_pe_table: phase.table_file(scheme)} if self.export_pe_table else {}
        if self.export_pe_eddy:
            stored = phase.turned_scheme(scheme, header, header.as_stored())
            texts.update(zip(self.export_pe_eddy, phase.eddy_files(stored, name)))
        for path, text in texts.items():
            with ctx.create(path) as file:
                file.write(text.encode())
