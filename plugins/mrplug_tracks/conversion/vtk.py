"""Lines in VTK's legacy polydata format, as text or binary."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from mrplug import Context, Streamlines, Tractogram
from mrplug_tracks.geometry.spacing import bare, ranks

TYPES = {b"float": ">f4", b"double": ">f8", b"int": ">i4", b"vtktypeint32": ">i4"}
TYPES |= {b"vtktypeint64": ">i8", b"long": ">i8"}
START = re.compile(
    rb"(?:\xef\xbb\xbf)?# vtk DataFile.*\n(.*)\n\s*(ASCII|BINARY)\s+DATASET\s+POLYDATA", re.I
)
WORD_LINE = re.compile(rb"\n[ \t]*[A-Za-z_]{4}")
AT_ONCE = 1 << 14


class _Sections:
    def __init__(self, content: bytes, *, binary: bool, position: int) -> None:
        self._content, self._binary, self._position = content, binary, position

    def find(self, keyword: bytes, *, next_only: bool = False) -> list[bytes] | None:
        """Go past the line that starts with this word, and return its other words."""
        pattern = re.compile(rb"\s*\b%s[ \t]+([\w \t]+)\r?(?:\n|\Z)" % keyword, re.I)
        found = (pattern.match if next_only else pattern.search)(self._content, self._position)
        if found:
            self._position = found.end()
        return found[1].lower().split() if found else None

    def rest(self) -> bytes:
        return self._content[self._position :]

    def numbers(self, count: int, kind: bytes) -> np.ndarray:
        if kind not in TYPES:
            raise ValueError(f"it has numbers of the type {kind.decode()}")
        dtype, start = np.dtype(TYPES[kind]), self._position
        if self._binary:
            self._position += count * dtype.itemsize
            values = np.frombuffer(
                self._content,
                dtype,
                (min(self._position, len(self._content)) - start) // dtype.itemsize,
                start,
            )
        else:
            following = WORD_LINE.search(self._content, start - 1)
            self._position = following.start() if following else len(self._content)
            text = self._content[start : self._position].strip()
            values = np.fromstring(text, float if dtype.kind == "f" else int, sep=" ")
        if len(values) != count:
            raise ValueError(
                f"it is truncated or damaged: {count} numbers are due, not {len(values)}"
            )
        return values


def read(ctx: Context, path: Path) -> Tractogram:
    """Points are in scanner millimetres, unless 3D Slicer has marked them as LPS."""
    content = path.read_bytes()
    if not (start := START.match(content)):
        raise ValueError("it does not start as a legacy VTK file of polydata does")
    sections = _Sections(content, binary=start[2].upper() == b"BINARY", position=start.end())
    words = sections.find(b"POINTS")
    if not words or len(words) != 2:
        raise ValueError("it has no POINTS")
    points = sections.numbers(3 * int(words[0]), words[1]).reshape(-1, 3)
    indices, counts = _lines(sections, len(points))
    if not (abs(points) < 1e30).all():
        raise ValueError("it has a point that is not finite")
    if len(indices) and not 0 <= indices.min() <= indices.max() < len(points):
        raise ValueError("a line has a point that the file lacks")
    sign = np.array([-1, -1, 1] if b"SPACE=LPS" in start[1] else 1, np.float32)
    ends = np.concatenate([[0], np.cumsum(counts)])
    parts = ((ends[k], counts[k : k + AT_ONCE]) for k in range(0, len(counts), AT_ONCE))
    tracks = Tractogram.from_batches((points[indices[k : k + n.sum()]] * sign, n) for k, n in parts)
    kinds = {b"POINT_DATA": "values for each point", b"CELL_DATA": "values for each streamline"}
    rest = sections.rest()
    return replace(
        tracks,
        unread=tuple(
            name
            for word, name in kinds.items()
            if re.search(word + rb".*\s+(?!POINT_|CELL_)\S", rest)
        ),
    )


def _lines(sections: _Sections, points: int) -> tuple[np.ndarray, np.ndarray]:
    """The indices of all lines' points, and the lines' counts."""
    words = sections.find(b"LINES")
    if words is None and not points:
        return np.zeros(0, int), np.zeros(0, int)
    if not words or len(words) != 2:
        raise ValueError("it has no LINES; is it a surface?")
    count, size = map(int, words)
    if kind := sections.find(b"OFFSETS", next_only=True):  # from version 5 of the format
        counts = np.diff(sections.numbers(count, kind[0]).astype(int))
        indices = sections.numbers(size, (sections.find(b"CONNECTIVITY") or kind)[0])
    else:
        cells, heads = sections.numbers(size, b"int").astype(int), [0]
        while heads[-1] < size and cells[heads[-1]] >= 0:
            heads.append(heads[-1] + int(cells[heads[-1]]) + 1)
        counts, indices = np.diff(heads) - 1, np.delete(cells, heads[:-1])
        count += 1
    if counts.sum() != len(indices) or len(counts) != max(count - 1, 0) or (counts < 0).any():
        raise ValueError("the sizes of its LINES do not add up")
    return indices, counts


def point_text(points: np.ndarray) -> bytes:
    return b"%g %g %g\n" * len(points) % tuple(points.ravel().tolist())


def write(ctx: Context, tracks: Tractogram, path: Path) -> None:
    """As text with six digits, which is what MRtrix3 writes."""
    counts = tracks.counts
    total, firsts = int(counts.sum()), np.cumsum(counts) - counts

    def cells(indices: np.ndarray, batch: Streamlines) -> bytes:
        layout = b"".join(b"%d%s\n" % (count, b" %d" * count) for count in batch.counts.tolist())
        return layout % tuple(
            (ranks(batch.counts) + np.repeat(firsts[indices], batch.counts)).tolist()
        )

    with open(path, "wb") as file:
        file.write(b"# vtk DataFile Version 3.0\nStreamlines SPACE=RAS\nASCII\nDATASET POLYDATA\n")
        file.write(b"POINTS %d float\n" % total)
        file.writelines(tracks.map(ctx, lambda _, batch: point_text(bare(batch)[0])))
        file.write(b"LINES %d %d\n" % (len(counts), len(counts) + total))
        file.writelines(tracks.map(ctx, cells))
