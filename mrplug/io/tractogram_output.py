"""Writing tractograms of any format."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from mrplug.base.errors import MrplugError, blame
from mrplug.io.files import Files
from mrplug.io.format_spec import format_of
from mrplug.io.formats import tck
from mrplug.io.image import Image
from mrplug.io.tractogram import Streamlines, Tractogram, delimited


def write_tractogram(
    files: Files, tractogram: Tractogram, path: Path, template: Image | None = None
) -> None:
    write = format_of(path, files.tractogram_formats, "tractogram").write
    if write is None:
        raise _read_only(path)
    warn_of_unread(files, tractogram)
    if template is not None:
        tractogram = replace(tractogram, grid=(template.affine, template.shape[:3]))
    with blame(path):
        try:
            write(files.client, replace(tractogram, name=str(path)), Path(files.staged(path)))
        except ValueError as error:
            raise MrplugError(f"{path}: cannot be written: {error}") from error


def write_subsets(
    files: Files,
    tractogram: Tractogram,
    subsets: Sequence[tuple[Sequence[str], np.ndarray]],
    template: Image | None = None,
) -> None:
    warn_of_unread(files, tractogram)
    direct = []
    for names, indices in subsets:
        places = []
        for name in names:
            if name.lower().endswith(".tck"):
                places.append((name, files.staged(name)))
            else:
                lines = (tractogram[index] for index in indices)
                subset = Tractogram.from_streamlines(lines, tractogram.entries, tractogram.grid)
                write_tractogram(files, subset, Path(name), template)
        if places:
            direct.append((places, indices))
    tck.write_subsets(files, tractogram, direct)


class TractogramWriter:
    """Takes streamlines as they are made. `entries` and `grid` may change until it is closed."""

    def __init__(self, files: Files, file: tck.GrowingFile, entries: Mapping[str, str]) -> None:
        self._files, self._file = files, file
        self.entries = dict(entries)
        self.grid: tuple[np.ndarray, tuple[int, ...]] | None = None
        self.count = 0

    def take_from(self, source: Tractogram) -> None:
        """Say where streamlines come from, to keep its grid and to warn of data that are lost."""
        self.grid = self.grid or source.grid
        warn_of_unread(self._files, source)

    def append(self, points: np.ndarray, counts: np.ndarray) -> None:
        """Add streamlines: their points end to end, in scanner millimetres, and their sizes."""
        self._file.append(delimited(points, counts))
        self.count += len(counts)

    def extend(self, batch: Streamlines) -> None:
        """Add streamlines that are laid out as `Tractogram.map` hands them over, without a copy."""
        self._file.append(batch.points)
        self.count += len(batch)


@contextmanager
def create_tractogram(
    files: Files, path: Path, entries: Mapping[str, str], template: Image | None
) -> Iterator[TractogramWriter]:
    """Any other format is converted from a `.tck` that lies beside the output meanwhile."""
    if format_of(path, files.tractogram_formats, "tractogram").write is None:
        raise _read_only(path)
    staged = Path(files.staged(path))
    direct = path.name.lower().endswith(".tck")
    spool = staged if direct else staged.with_name(".streamlines.tck")
    with ExitStack() as cleanup:
        if not direct:
            cleanup.callback(spool.unlink, missing_ok=True)
        with blame(path):
            opened = cleanup.enter_context(open(spool, "w+b", buffering=0))
        file = tck.GrowingFile(files, opened, path, entries)
        yield (writer := TractogramWriter(files, file, entries))
        file.finish(writer.entries, writer.count)
        if not direct:
            made = replace(tck.read(files, spool), entries=writer.entries, grid=writer.grid)
            write_tractogram(files, made, path, template)


def warn_of_unread(files: Files, source: Tractogram) -> None:
    if source.unread:
        files.messages.warn(
            f"{source.name}: only its streamlines are written, and not its further data: "
            + ", ".join(source.unread)
        )


def _read_only(path: Path) -> MrplugError:
    return MrplugError(f"{path}: this format can be read but not written")
