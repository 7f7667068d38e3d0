"""The headers of tractograms, and of the scalar files that go with them."""

from pathlib import Path

from mrplug.base.errors import MrplugError, StrPath, blame
from mrplug.base.inputs import open_input
from mrplug.host.context import Context
from mrplug.io.formats import keyvalues
from mrplug.io.tractogram import Tractogram


def read_tractogram_entries(ctx: Context, path: StrPath) -> dict[str, str]:
    """A tractogram's header entries, with the `count` of streamlines that it claims.

    Of a `.tck` file only the header is read, so it may be of any size, or unfinished.
    """
    place = Path(ctx.locate(path))
    if place.suffix.lower() != ".tck":
        tracks = ctx.open_tractogram(path)
        return {**tracks.entries, "count": str(len(tracks))}
    with blame(path), open_input(place) as file:
        try:
            entries = keyvalues.read_entries(file, "mrtrix tracks", needs_end=True)[0]
        except ValueError as error:
            raise MrplugError(f"{path}: not a valid tractogram: {error}") from error
    return {key: text for key, text in entries.items() if key.lower() not in ("datatype", "file")}


def tsf_header(ctx: Context, tractogram: Tractogram) -> bytes:
    """The start of a `.tsf` file. Little-endian float32 values follow, with NaN after each line.

    A viewer pairs the file with its tractogram by the entries, above all by `timestamp`.
    """
    count = str(len(tractogram))
    entries = ctx.with_history(tractogram.entries)
    entries |= {"datatype": "Float32LE", "count": count, "total_count": count}
    return keyvalues.close_header(b"mrtrix track scalars\n" + keyvalues.format_entries(entries))
