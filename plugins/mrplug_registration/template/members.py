"""Finding the subjects of a template in folders, with their masks and weights."""

import csv
import math
import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path

from mrplug import Context, MrplugError

MAX_LINE = 10_000  # characters that are looked at


@dataclass(frozen=True)
class Member:
    """`name` is that of the subject's outputs, and `images` has a file for each contrast."""

    name: str
    images: tuple[Path, ...]
    mask: Path | None
    weight: float


@dataclass(frozen=True)
class MemberFiles:
    """A folder's images by their names without the ending, and what those all begin and end in."""

    folder: Path
    paths: dict[str, Path]
    prefix: str
    suffix: str

    @classmethod
    def of(cls, ctx: Context, folder: Path) -> "MemberFiles":
        paths: dict[str, Path] = {}
        for name in sorted(os.listdir(ctx.locate(folder))):
            if name != "-" and not name.startswith(".") and ctx.is_image(name):
                if (stem := _stem(name)) in paths:
                    raise MrplugError(f"{folder}: {paths[stem].name} and {name} share their name")
                paths[stem] = folder / name
        if not paths:
            raise MrplugError(f"{folder}: it holds no images")
        prefix = _common_start(list(paths))
        return cls(folder, paths, prefix, _common_end([stem[len(prefix) :] for stem in paths]))

    def identifier(self, stem: str) -> str:
        """The part of a name that tells it from the others."""
        return stem.removeprefix(self.prefix).removesuffix(self.suffix)

    def partner(self, stem: str, of: "MemberFiles") -> Path:
        """The image that belongs to the same subject as the one named `stem` in another folder."""
        if stem in self.paths:
            return self.paths[stem]
        whole = of.prefix + of.identifier(stem)
        for fits in (
            lambda other: self.identifier(other) == of.identifier(stem),
            lambda other: other.startswith(whole) and not other[len(whole) :][:1].isalnum(),
        ):
            if len(found := list(filter(fits, self.paths))) == 1:
                return self.paths[found[0]]
        raise MrplugError(
            f"{self.folder}: no image belongs to {of.paths[stem]}; name the two files alike"
        )


def find_members(
    ctx: Context, folders: Sequence[Path], mask_folder: Path | None, weights_file: Path | None
) -> list[Member]:
    listings = [MemberFiles.of(ctx, folder) for folder in folders]
    first = listings[0]
    if len(first.paths) < 2:
        raise MrplugError(f"{first.folder}: a template needs at least two images, and this has one")
    for other in listings:
        if len(other.paths) != len(first.paths):
            raise MrplugError(
                f"{other.folder} holds {len(other.paths)} images and {first.folder} "
                f"{len(first.paths)}; each subject needs one of each contrast"
            )
    masks = MemberFiles.of(ctx, mask_folder) if mask_folder else None
    weights = _read_weights(ctx, weights_file, first) if weights_file else {}
    prefix = _common_start([listing.prefix for listing in listings])
    suffix = _common_end([listing.suffix for listing in listings])
    members = [
        Member(
            prefix + first.identifier(stem) + suffix or stem,
            tuple(listing.partner(stem, first) for listing in listings),
            masks.partner(stem, first) if masks else None,
            weights.get(stem, 1.0),
        )
        for stem in first.paths
    ]
    used = Counter(use for m in members for use in enumerate((*m.images, m.mask)))
    if twice := next((path for (_, path), uses in used.items() if path and uses > 1), None):
        raise MrplugError(f"{twice}: its name fits two subjects; name each subject's files alike")
    return members


def _read_weights(ctx: Context, path: Path, listing: MemberFiles) -> dict[str, float]:
    """From rows of an identifier or a file name, and a weight. Other rows are passed over."""
    stems = {listing.identifier(stem): stem for stem in listing.paths}
    stems |= {name: stem for stem, file in listing.paths.items() for name in (stem, file.name)}
    weights: dict[str, float] = {}
    order = 1
    for number, line in enumerate(ctx.read_text(path).split("\n"), 1):
        mark = next((mark for mark in "\t;," if mark in line.strip()), " ")
        row = next(csv.reader([line[:MAX_LINE]], delimiter=mark, skipinitialspace=True))
        cells = [*filter(None, map(str.strip, row)), "", ""][:2]
        if not weights and cells[0].lower().startswith("weight") and cells[0] not in stems:
            order = -1
        name, text = cells[::order]
        if name not in stems:
            continue
        try:
            weight = float(text.replace(",", "."))
        except ValueError:
            weight = math.nan
        if not 0 <= weight < math.inf:
            raise MrplugError(f'{path}, line {number}: "{text}" is no weight of 0 or more')
        if weights.setdefault(stems[name], weight) != weight:
            raise MrplugError(f"{path}, line {number}: {name} already has another weight")
    if missing := [stem for stem in listing.paths if stem not in weights]:
        raise MrplugError(f"{path}: no row gives the weight of {missing[0]}")
    if not (heaviest := max(weights.values())):
        raise MrplugError(f"{path}: all the weights are 0")
    return {stem: weight / heaviest for stem, weight in weights.items()}


def _stem(name: str) -> str:
    return os.path.splitext(name.removesuffix(".gz"))[0]


def _common_start(texts: Sequence[str]) -> str:
    return "".join(first for first, *_ in takewhile(lambda at: len(set(at)) == 1, zip(*texts)))


def _common_end(texts: Sequence[str]) -> str:
    return _common_start([text[::-1] for text in texts])[::-1]
