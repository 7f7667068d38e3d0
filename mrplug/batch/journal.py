"""The record of what a batch wrote, which `-resume` reads. docs/batch.md describes the format.

It is a folder of small files, each replaced whole, so that it survives `kill -9` and needs no
locking between the machines of a cluster. A step's record is written before its outputs get their
names: a file that the batch made is therefore never taken for somebody else's.
"""

import hashlib
import json
import os
import secrets
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

from mrplug.base.errors import MrplugError, blame
from mrplug.base.inputs import Stamp, stamp

FORMAT = "mrplug-batch-journal"
VERSION = 1
STAMPED = ("inputs", "outputs", "replaced", "claimed")

Stamps = dict[str, Stamp | None]


@dataclass(frozen=True)
class Record:
    run: str
    command: list[str]
    settings: dict[str, str]
    inputs: Stamps
    outputs: Stamps
    replaced: Stamps
    finished: bool
    # A record may lack these.
    warnings: list[str] = field(default_factory=list)
    seconds: float = 0.0
    claimed: Stamps = field(default_factory=dict)
    members: list[str] = field(default_factory=list)

    def wrote(self, path: str) -> bool:
        """Whether the file now at `path` is one that the batch put there."""
        now, seen = stamp(path), (self.outputs.get(path), self.replaced.get(path))
        return now is not None and (now in seen or path in self.claimed)


@dataclass(frozen=True)
class Journal:
    folder: str

    def open(self) -> None:
        with blame(self.folder):
            os.makedirs(self.folder, exist_ok=True)
        if not self.check():
            _save(os.path.join(self.folder, "format.json"), {"format": FORMAT, "version": VERSION})

    def check(self) -> bool:
        """Whether the journal exists. One that this release cannot read is an error."""
        marker = os.path.join(self.folder, "format.json")
        found = _load(marker)
        if found is not None and (found.get("format"), found.get("version")) != (FORMAT, VERSION):
            raise MrplugError(
                f"{marker}: a journal of version {found.get('version')}, but this mrplug reads "
                f"version {VERSION}; upgrade mrplug, or name another folder with -journal"
            )
        return found is not None

    def read(self, key: str) -> Record | None:
        """A damaged record counts as none, so its step is done again."""
        found = _load(self._path(key))
        if found is None:
            return None
        found = {"warnings": [], "seconds": 0.0, "claimed": {}, "members": [], **found}
        try:
            values = {part.name: found[part.name] for part in fields(Record)}
            for name in STAMPED:
                values[name] = {self._absolute(p): s and tuple(s) for p, s in values[name].items()}
            values["members"] = list(map(self._absolute, values["members"]))
        except (KeyError, TypeError, AttributeError):
            return None
        return Record(**values)

    def write(self, keys: Sequence[str], record: Record) -> None:
        content = dict(vars(record))
        for name in STAMPED:
            content[name] = {self._relative(path): s for path, s in content[name].items()}
        content["members"] = list(map(self._relative, record.members))
        for key in keys:
            _save(self._path(key), content)

    def read_review(self, key: str) -> dict[str, Any]:
        return _load(self._path(key, "review.json")) or {}

    def write_review(self, key: str, content: dict[str, Any]) -> None:
        _save(self._path(key, "review.json"), content)

    def marker(self, key: str) -> str:
        """The name of a file that stands while a worker is busy with `key`."""
        return self._path(key, "busy")

    @cached_property
    def _root(self) -> str:
        """Paths below the journal's parent are stored relative to it, so a study can be moved."""
        return os.path.join(os.path.realpath(os.path.dirname(os.path.abspath(self.folder))), "")

    def _relative(self, path: str) -> str:
        return path.removeprefix(self._root)

    def _absolute(self, path: str) -> str:
        return os.path.join(self._root, path)

    def _path(self, key: str, suffix: str = "json") -> str:
        digest = hashlib.sha256(os.fsencode(self._relative(key))).hexdigest()
        return os.path.join(self.folder, f"{digest}.{suffix}")


def _load(path: str) -> dict[str, Any] | None:
    with blame(path), suppress(FileNotFoundError, ValueError), open(path, "rb") as file:
        found = json.load(file)
        return found if isinstance(found, dict) else None
    return None


def _save(path: str, content: dict[str, Any]) -> None:
    temporary = f"{path}.{secrets.token_hex(4)}.part"
    with blame(path):
        try:
            with open(temporary, "w") as file:
                file.write(json.dumps(content))
            os.replace(temporary, path)
        finally:
            with suppress(FileNotFoundError):
                os.unlink(temporary)
