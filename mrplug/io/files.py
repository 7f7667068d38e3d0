"""The files of one run: where its names point, what it has read, and what it is to write."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

from mrplug.base.errors import StrPath
from mrplug.base.inputs import Stamp, stamp
from mrplug.base.messages import Messages
from mrplug.base.settings import Configuration
from mrplug.base.workers import Workers
from mrplug.io.format_spec import ImageFormat, TractogramFormat, format_of, suffix_of
from mrplug.io.pipes import Pipes
from mrplug.io.transaction import Transaction


@dataclass
class Files:
    """`history` is the command line for headers, if there is one. `client` is handed to each
    format's functions as their first argument, and is not looked into here."""

    settings: Configuration
    messages: Messages
    workers: Workers
    transaction: Transaction
    pipes: Pipes
    image_formats: Mapping[str, ImageFormat]
    tractogram_formats: Mapping[str, TractogramFormat]
    folder: str
    history: str | None
    client: object
    inputs: dict[str, Stamp | None] = field(default_factory=dict)
    # The affine and shape of each image that was opened, for tractograms that must record a grid.
    grids: list[tuple[Any, tuple[int, ...]]] = field(default_factory=list)

    @property
    def scratch_folder(self) -> str | None:
        return self.settings.text("TmpFileDir", "") or None

    @property
    def realigns(self) -> bool:
        """Whether axis numbers on a command line mean the axes nearest to RAS, as by default."""
        return self.settings.flag("RealignTransform", True)

    def locate(self, path: StrPath) -> str:
        """`path` as seen from the run's folder, which on a cluster is not the process's."""
        name = os.fspath(path)
        return name if name == "-" else os.path.join(self.folder, name)

    def receive(self, path: StrPath) -> Path:
        """The file behind the name of an input image, which may be that of a pipe."""
        return Path(self.pipes.receive(self.locate(path)))

    def note_input(self, path: StrPath) -> None:
        name = os.path.abspath(self.locate(path))
        self.inputs.setdefault(name, stamp(name))

    def is_image(self, path: StrPath) -> bool:
        return str(path) == "-" or bool(suffix_of(Path(path), self.image_formats))

    def reserve_image(self, path: Path) -> None:
        for name in format_of(path, self.image_formats, "image").files(path):
            self.transaction.reserve(self.locate(name))

    def staged(self, path: StrPath) -> str:
        """The temporary name under which to write an output."""
        name = self.locate(path)
        return name if self.pipes.owns(name) else self.transaction.staged(name)

    def with_history(self, entries: Mapping[str, str]) -> dict[str, str]:
        """Header entries with this command added to their history."""
        if self.history is None:
            return dict(entries)
        lines = [entries.get("command_history"), self.history]
        return {**entries, "command_history": "\n".join(filter(None, lines))}

    def close(self) -> None:
        self.transaction.close()
        self.pipes.close(keep=self.transaction.targets)


class HasFiles(Protocol):
    """A command's `Context`, as far as this layer knows it."""

    files: Files
