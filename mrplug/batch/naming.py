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
    entities: dict[str, str] = {}
    for part in (*Path(os.path.abspath(item)).parent.parts, stem):
        pattern = "[a-z][a-zA-Z0-9]*" if part is stem else "sub|ses"
        entities |= dict(re.findall(rf"(?:^|_)({pattern})-([a-zA-Z0-9+]+)(?=[_.]|$)", part))
    return entities | {"in": item, "dir": str(path.parent), "name": name, "stem": stem}


def _derived(values: Mapping[str, str], out: Path | None) -> dict[str, str]:
    """Where BIDS keeps what is derived from the item, and how it starts those names."""
    visit = [f"{key}-{values[key]}" for key in ("sub", "ses") if key in values]
    parts = re.sub(r"(^|_)dwi$", "", values["stem"]).split("_")
    own = [part for part in parts if part not in ("", "desc-preproc", *visit)]
    source = "_".join([*visit, *own]) or values["stem"]
    found = {"source": source} | ({"subdir": "/".join(visit)} if visit else {})
    if out is None:
        return found
    return found | {
        "out": str(out),
        "prefix": str(out.joinpath(*visit, "dwi" * bool(visit), source)),
    }


def table_of(ctx: Context, item: str) -> dwi.gradients.Gradients:
    """The item's gradient table. What is to be said of it is left to the steps that read it."""
    with Context(["batch"], StandardOptions(), parent=ctx) as silent:
        silent.level, silent.strict = Level.QUIET, False
        return GradientOptions().read(silent, io.reading.read_image(silent.files, Path(item)))


class Study:
    """What the items' placeholders share: `-out`, `-let`, and the protocols met so far."""

    def __init__(self, ctx: Context, out: Path | None, given: Iterable[tuple[str, str]]) -> None:
        self.ctx, self.out = ctx, out
        self.given = {name: os.path.expanduser(value) for name, value in given}
        self._protocols: list[list[float]] = []

    def check_used(self, lines: Sequence[Line]) -> None:
        texts = [*self.given.values(), *(word.text for line in lines for word in line.words)]
        used = {name for text in texts for name in PLACEHOLDER.findall(text)}
        used |= {name for line in lines for name, _ in line.conditions}
        for name, value in self.given.items():
            if name not in used:
                raise MrplugError(f"-let {name}: no step has {{{name}}}; check its spelling")
            if not value:
                raise MrplugError(f"-let {name}: the value is empty")

    def protocol(self, item: str) -> dict[str, str]:
        try:
            shells = dwi.shells.find_shells(table_of(self.ctx, item))
        except Exception as error:
            raise Unreadable(describe(error)) from error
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
        self._values = own | _derived(own, study.out)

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
