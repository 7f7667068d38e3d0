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
    import_pe_topup: Annotated[
        FileIn | None, Option("Read the table from topup's --datain file.", group=GROUP)
    ] = None
    import_pe_eddy: Annotated[
        tuple[FileIn, FileIn] | None,
        Option("Read the table from eddy's pair of files.", metavar="CONFIG INDICES", group=GROUP),
    ] = None

    def __post_init__(self) -> None:
        if sum(map(bool, (self.import_pe_table, self.import_pe_topup, self.import_pe_eddy))) > 1:
            raise MrplugError("give one of -import_pe_table, -import_pe_topup and -import_pe_eddy")

    def entries(self, ctx: Context, header: mrplug.Header, own: mrplug.Header) -> dict[str, str]:
        """Those of `header`, with the given table, which is in the axes of the file's `own`."""
        phase = mrplug_images.headers.phase_encoding
        count = phase.volume_count(header)
        if path := self.import_pe_table or self.import_pe_topup:
            scheme = phase.read_table(ctx, path, count)
        elif self.import_pe_eddy:
            scheme = phase.read_eddy(ctx, *self.import_pe_eddy, count)
        else:
            return dict(header.entries)
        if not self.import_pe_table:
            own = own.as_stored()
            scheme = phase.fsl_flipped(scheme, own)
        return phase.with_scheme(header.entries, phase.turned_scheme(scheme, own, header))


@dataclass(frozen=True)
class PhaseExportOptions:
    export_pe_table: Annotated[
        FileOut | None,
        Option("Write a row of i j k and the readout time for each volume.", group=GROUP),
    ] = None
    export_pe_topup: Annotated[
        FileOut | None, Option("Write the table as topup's --datain file.", group=GROUP)
    ] = None
    export_pe_eddy: Annotated[
        tuple[FileOut, FileOut] | None,
        Option("Write the table as eddy's pair of files.", metavar="CONFIG INDICES", group=GROUP),
    ] = None

    def __bool__(self) -> bool:
        return bool(self.export_pe_table or self.export_pe_topup or self.export_pe_eddy)

    def write(self, ctx: Context, header: mrplug.Header, name: object) -> None:
        """For the file that declares `header`. FSL sees the image as a NIfTI file stores it."""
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
        stored = header.as_stored()
        for_fsl = phase.fsl_flipped(phase.turned_scheme(scheme, header, stored), stored)
        if self.export_pe_topup:
            texts[self.export_pe_topup] = phase.table_file(phase.timed(for_fsl, name))
        if self.export_pe_eddy:
            texts.update(zip(self.export_pe_eddy, phase.eddy_files(phase.timed(for_fsl, name))))
        for path, text in texts.items():
            with ctx.create(path) as file:
                file.write(text.encode())
