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
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

from mrplug.base.errors import MrplugError, blame
from mrplug.base.inputs import Stamp, stamp

FORMAT = "mrplug-batch-journal"
VERSION = 1
STAMPED = ("inputs", "outputs", "replaced")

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

    def wrote(self, path: str) -> bool:
        """Whether the file now at `path` is one that the batch put there."""
        now = stamp(path)
        return now is not None and now in (self.outputs.get(path), self.replaced.get(path))


@dataclass(frozen=True)
class Journal:
    folder: str

    def open(self) -> None:
        """Create the journal, or check that this release can read it."""
        marker = os.path.join(self.folder, "format.json")
        with blame(self.folder):
            os.makedirs(self.folder, exist_ok=True)
        found = _load(marker)
        if found is None:
            _save(marker, {"format": FORMAT, "version": VERSION})
        elif (found.get("format"), found.get("version")) != (FORMAT, VERSION):
            raise MrplugError(
                f"{marker}: a journal of version {found.get('version')}, but this mrplug reads "
                f"version {VERSION}; upgrade mrplug, or name another folder with -journal"
            )

    def read(self, key: str) -> Record | None:
        """A damaged record counts as none, so its step is done again."""
        found = _load(self._path(key))
        try:
            values = {field.name: (found or {})[field.name] for field in fields(Record)}
            for name in STAMPED:
                values[name] = {self._absolute(p): s and tuple(s) for p, s in values[name].items()}
        except (KeyError, TypeError, AttributeError):
            return None
        return Record(**values)

    def write(self, keys: Sequence[str], record: Record) -> None:
        content = dict(vars(record))
        for name in STAMPED:
            content[name] = {self._relative(path): s for path, s in content[name].items()}
        for key in keys:
            _save(self._path(key), content)

    @cached_property
    def _root(self) -> str:
        """Paths below the journal's parent are stored relative to it, so a study can be moved."""
        return os.path.join(os.path.realpath(os.path.dirname(os.path.abspath(self.folder))), "")

    def _relative(self, path: str) -> str:
        return path.removeprefix(self._root)

    def _absolute(self, path: str) -> str:
        return os.path.join(self._root, path)

    def _path(self, key: str) -> str:
        digest = hashlib.sha256(os.fsencode(self._relative(key))).hexdigest()
        return os.path.join(self.folder, f"{digest}.json")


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
