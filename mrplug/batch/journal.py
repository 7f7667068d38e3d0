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
from typing import Any

from mrplug.errors import MrplugError, blame
from mrplug.io.inputs import Stamp, stamp

FORMAT = "mrplug-batch-journal"
VERSION = 1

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
            for name in ("inputs", "outputs", "replaced"):
                values[name] = {path: s and tuple(s) for path, s in values[name].items()}
        except (KeyError, TypeError, AttributeError):
            return None
        return Record(**values)

    def write(self, keys: Sequence[str], record: Record) -> None:
        for key in keys:
            _save(self._path(key), vars(record))

    def _path(self, key: str) -> str:
        return os.path.join(self.folder, hashlib.sha256(os.fsencode(key)).hexdigest() + ".json")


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
