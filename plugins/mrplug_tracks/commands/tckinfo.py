"""Print the header of a tractogram."""

from collections.abc import Iterator, Mapping
from typing import Annotated

import mrplug
from mrplug import Context, FileIn

INDENT, COLUMN = " " * 4, 22


def tckinfo(
    ctx: Context,
    tracks: Annotated[list[FileIn], "The tractograms."],
    *,
    count: Annotated[bool, "Also count the streamlines, whatever the header says."] = False,
) -> None:
    """Print the header of a tractogram.

    Of a .tck file only the header is read, unless -count is given. A file of another format has
    only its number of streamlines to show.

    Examples:
      mrplug tckinfo tracks.tck -count
    """
    for path in tracks:
        entries = mrplug.read_tractogram_entries(ctx, path)
        ctx.print("\n".join(["*" * 35, f'  Tracks file: "{path}"', *_lines(entries)]))
        if count:
            ctx.print(f"actual count in file: {len(ctx.open_tractogram(path))}")


def _lines(entries: Mapping[str, str]) -> Iterator[str]:
    """The form is MRtrix3's, since scripts parse it."""
    blocks, comments, regions = [], [], []
    for key, text in sorted(entries.items()):
        lines = text.split("\n")
        if key.lower() in ("roi", "prior_roi"):
            regions += lines
        elif key.lower() == "comment":
            comments += lines
        else:
            blocks.append((key, lines))
    regions.sort(key=lambda line: line.partition(" ")[0])
    for key, lines in [*blocks, ("Comments", comments), *(("ROI", [line]) for line in regions)]:
        for index, line in enumerate(lines):
            yield INDENT + ("" if index else f"{key}: ").ljust(COLUMN) + line
