"""Placeholders: what they stand for in one item."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from mrplug import dwi, io
from mrplug.base.errors import MrplugError, describe
from mrplug.base.messages import Level
from mrplug.batch.recipe import Line
from mrplug.host.context import Context
from mrplug.host.options import GradientOptions
from mrplug.host.registry import installed
from mrplug.host.standard import StandardOptions
from mrplug.host.syntax import is_option
from mrplug.io.format_spec import suffix_of

PLACEHOLDER = re.compile(r"\{\{|\}\}|\{([^{}]*)\}")
FROM_TABLE = ("shells", "multishell")
# Scans are of one protocol if their b-values differ by no more than this fraction.
SAME_SHELL = 0.04


class Unreadable(Exception):
    """A placeholder needs the item's gradient table, and there is none. Only that item fails."""


def placeholders(item: str) -> dict[str, str]:
    path = Path(item)
    name = Path(os.path.abspath(item)).name
    registry = installed()
    suffix = suffix_of(path, {**registry.image_formats, **registry.tractogram_formats})
    stem = name[: len(name) - len(suffix)]
    if not suffix and not path.is_dir():
        stem = Path(name.removesuffix(".gz")).stem
    entities = _entities(stem, "[a-z][a-zA-Z0-9]*")
    for key, label in _folder_labels(item).items():
        # A folder has the whole of a label such as 01_retest, where a name has more words after it.
        if label.startswith(entities.setdefault(key, label)):
            entities[key] = label
    if "dir" in entities:
        entities["pe_dir"] = entities["dir"]
    return entities | {"in": item, "dir": str(path.parent), "name": name, "stem": stem}


def _entities(text: str, keys: str) -> dict[str, str]:
    """A label runs up to the next underscore, or to an extension."""
    return dict(re.findall(rf"(?:^|_)({keys})-([^_]+?)(?=_|\.[a-zA-Z]|$)", text))


def _folder_labels(item: str) -> dict[str, str]:
    """The subject and session of an item's folders. A label runs up to the next entity."""
    labels: dict[str, str] = {}
    for folder in Path(os.path.abspath(item)).parent.parts:
        labels |= re.findall(r"(?:^|_)(sub|ses)-(.+?)(?=_[a-z][a-zA-Z0-9]*-|$)", folder, re.S)
    return labels


def _subject_as_written(item: str) -> str | None:
    """As {sub}, but with any further words that are neither an entity nor the name's suffix."""
    found = re.search(r"(?:^|_)sub-([^_]+(?:_[^_-]+(?=_))*)", placeholders(item)["stem"])
    return _folder_labels(item).get("sub") or (found[1] if found else None)


def _derived(values: Mapping[str, str], out: Path | None) -> dict[str, str]:
    """Where BIDS keeps what is derived from the item, and how it starts those names."""
    visit = [f"{key}-{values[key]}" for key in ("sub", "ses") if key in values]
    parts = re.sub(r"(^|_)dwi$", "", values["stem"]).split("_")
    known = ("", "desc-preproc", *"_".join(visit).split("_"))
    own = [part for part in parts if part not in known]
    source = "_".join([*visit, *own]) or values["stem"]
    found = {"source": source} | ({"subdir": "/".join(visit)} if visit else {})
    if out is None:
        return found
    return found | {
        "out": str(out),
        "prefix": str(out.joinpath(*visit, "dwi" * bool(visit), source)),
    }


def silent_context(ctx: Context) -> Context:
    """For a look at an item. What is to be said of it is left to the steps that read it."""
    silent = Context(["batch"], StandardOptions(), parent=ctx)
    silent.level, silent.strict = Level.QUIET, False
    return silent


def table_of(ctx: Context, item: str) -> dwi.gradients.Gradients:
    with silent_context(ctx) as silent:
        return GradientOptions().read(silent, io.reading.read_image(silent.files, Path(item)))


class Study:
    """What the items' placeholders share: `-out`, `-let`, and the protocols met so far."""

    def __init__(
        self, ctx: Context, out: Path | None, given: Iterable[tuple[str, str]], bids: Path | None
    ) -> None:
        self.ctx, self.out, self.bids = ctx, out, bids
        self.given = {name: os.path.expanduser(value) for name, value in given}
        self._protocols: list[list[float]] = []

    def _used(self, lines: Sequence[Line]) -> set[str]:
        texts = [*self.given.values(), *(word.text for line in lines for word in line.words)]
        used = {name for text in texts for name in PLACEHOLDER.findall(text)}
        return used | {name for line in lines for name, _ in line.conditions}

    def check_labels(self, items: Sequence[str], lines: Sequence[Line]) -> None:
        """Refuse to give one {sub} to items whose names tell of different subjects."""
        first: dict[str, str] = {}
        for item in items if {"sub", "subdir"} & self._used(lines) - self.given.keys() else ():
            label = placeholders(item).get("sub", "")
            other = first.setdefault(label, item)
            if label and _subject_as_written(other) != _subject_as_written(item):
                raise MrplugError(
                    f"{other} and {item} would both have {{sub}} = {label}, and use one subject's "
                    "files; rename one, with only letters and digits in its label, or -exclude it"
                )

    def check_used(self, lines: Sequence[Line]) -> None:
        used = self._used(lines)
        for name, value in self.given.items():
            if name not in used:
                raise MrplugError(f"-let {name}: no step has {{{name}}}; check its spelling")
            if not value:
                raise MrplugError(f"-let {name}: the value is empty")

    def protocol(self, item: str) -> dict[str, str]:
        try:
            table = table_of(self.ctx, item)
        except Exception as error:
            raise Unreadable(describe(error)) from error
        low = table.bvalues[table.bvalues <= dwi.faults.LOW_BVALUE]
        if len(low) and not table.is_bzero.any():
            raise MrplugError(
                f"it has no b=0 volume, but some at b={low.max():g}, which would count as a shell; "
                f"if they are the reference, add -config BZeroThreshold {int(low.max()) + 2}"
            )
        shells = dwi.shells.find_shells(table)
        own = [0 if shell.is_bzero else shell.bvalue for shell in shells]
        if not any(own):
            raise Unreadable(f"{item}: its b-values form no shell")
        self._protocols += [own] * (not any(_alike(own, other) for other in self._protocols))
        first = next(other for other in self._protocols if _alike(own, other))
        label = "".join(f"b{50 * round(bvalue / 50)}" for bvalue in first)
        return {"shells": label} | ({"multishell": "yes"} if sum(map(bool, own)) > 1 else {})


def _alike(ours: list[float], theirs: list[float]) -> bool:
    close = (abs(a - b) <= SAME_SHELL * max(a, b) for a, b in zip(ours, theirs))
    return len(ours) == len(theirs) and all(close)


class Names:
    """One item's placeholders. Its gradient table is read only if one of them needs that."""

    def __init__(self, study: Study, item: str) -> None:
        self._study, self._item, self._defined = study, item, dict(study.given)
        own = placeholders(item)
        self._values = (
            own | _derived(own, study.out) | ({"bids": str(study.bids)} if study.bids else {})
        )

    def define(self, name: str, text: str) -> None:
        """The first definition counts, so `-let` goes before a recipe's own."""
        self._defined.setdefault(name, text)

    def has(self, name: str) -> bool:
        if name in FROM_TABLE and name not in self._defined and "shells" not in self._values:
            self._values |= self._study.protocol(self._item)
        return name in self._defined or name in self._values

    def fill(self, word: str) -> str:
        filled = self._filled(word, ())
        return f"./{filled}" if is_option(filled) and not is_option(word) else filled

    def _filled(self, text: str, within: tuple[str, ...]) -> str:
        def value(match: re.Match[str]) -> str:
            name = match[1]
            if name is None:
                return match[0][0]
            if name in within:
                raise MrplugError(f"{match[0]} is defined by itself")
            if not self.has(name):
                raise self._unknown(name)
            if name in self._defined:
                return self._filled(self._defined[name], (*within, name))
            return self._values[name]

        return PLACEHOLDER.sub(value, text)

    def _unknown(self, name: str) -> MrplugError:
        if name in ("out", "prefix"):
            return MrplugError(f"{{{name}}} needs a folder for the results; give -out FOLDER")
        known = " ".join(f"{{{other}}}" for other in self._values | self._defined)
        return MrplugError(
            f"it has no {{{name}}}; give one with -let {name} VALUE. Its placeholders are {known}"
        )
