"""Finding the subjects of a template in folders, with their masks and weights."""

import csv
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path

from mrplug import Context, MrplugError


@dataclass(frozen=True)
class Member:
    """`name` is that of the subject's outputs, and `images` has a file for each contrast."""

    name: str
    images: tuple[Path, ...]
    mask: Path | None
    weight: float


@dataclass(frozen=True)
class Listing:
    """A folder's images by their names without the ending, and what those all begin and end in."""

    folder: Path
    paths: dict[str, Path]
    prefix: str
    suffix: str

    @classmethod
    def of(cls, ctx: Context, folder: Path) -> "Listing":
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

    def partner(self, stem: str, of: "Listing") -> Path:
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
    listings = [Listing.of(ctx, folder) for folder in folders]
    first = listings[0]
    if len(first.paths) < 2:
        raise MrplugError(f"{first.folder}: a template needs at least two images, and this has one")
    for other in listings:
        if len(other.paths) != len(first.paths):
            raise MrplugError(
                f"{other.folder} holds {len(other.paths)} images and {first.folder} "
                f"{len(first.paths)}; each subject needs one of each contrast"
            )
    masks = Listing.of(ctx, mask_folder) if mask_folder else None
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
    used = [(k, path) for m in members for k, path in enumerate((*m.images, m.mask)) if path]
    if twice := next((path for k, path in used if used.count((k, path)) > 1), None):
        raise MrplugError(f"{twice}: its name fits two subjects; name each subject's files alike")
    return members


def _read_weights(ctx: Context, path: Path, listing: Listing) -> dict[str, float]:
    """Each row has a subject's identifier or file name, and a weight. A heading may come first."""
    stems = {listing.identifier(stem): stem for stem in listing.paths}
    stems |= {name: stem for stem, file in listing.paths.items() for name in (stem, file.name)}
    lines = [(n, line.strip()) for n, line in enumerate(ctx.read_text(path).split("\n"), 1)]
    lines = [(n, line) for n, line in lines if line.strip(",;") and not line.startswith("#")]
    weights: dict[str, float] = {}
    turned = False
    for number, line in lines:
        mark = next((mark for mark in "\t;," if mark in line), " ")
        try:
            cells = [
                c.strip() for c in next(csv.reader([line], delimiter=mark, skipinitialspace=True))
            ]
            name, text = cells[:2][:: -1 if turned else 1]
            weight = float(text.replace(",", "."))
        except (ValueError, csv.Error):
            if number == lines[0][0]:
                turned = line.lower().lstrip('"').startswith("weight")
                continue
            raise MrplugError(
                f"{path}, line {number}: expected a name, a comma and a weight"
            ) from None
        if not 0 <= weight < math.inf:
            raise MrplugError(f"{path}, line {number}: a weight must be finite and not negative")
        if name in stems and weights.setdefault(stems[name], weight) != weight:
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
