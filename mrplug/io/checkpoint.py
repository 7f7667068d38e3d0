"""The state of a long run, kept beside its output so that the same command can go on from it."""

import fcntl
import hashlib
import os
import shutil
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from mrplug.base.errors import MrplugError, StrPath, blame


class Checkpoint:
    """Named sets of arrays in a hidden folder, which goes when the command has succeeded.

    A set is saved whole or not at all. What a run with another `identity` left is thrown away.
    """

    def __init__(self, output: StrPath, identity: str) -> None:
        target = Path(os.path.abspath(output))
        while not target.parent.is_dir():
            target = target.parent
        self.folder = target.with_name(f".{target.name}.mrplug-resume")
        with blame(self.folder):
            self.folder.mkdir(exist_ok=True)
            self._lock = os.open(self.folder, os.O_RDONLY)
            try:
                fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                os.close(self._lock)
                raise MrplugError(f"{output}: another run is making this output") from None
            except OSError:  # a file system without locks
                pass
            self._marker = self.folder / hashlib.sha256(os.fsencode(identity)).hexdigest()
            if not self._marker.exists():
                for path in self.folder.iterdir():
                    shutil.rmtree(path) if path.is_dir() else path.unlink()
                self._marker.touch()

    def load(self, name: str) -> dict[str, np.ndarray] | None:
        """The arrays that were last saved under `name`, if any."""
        with (
            suppress(OSError, ValueError, EOFError, zipfile.BadZipFile),
            np.load(self.folder / f"{name}.npz") as stored,
        ):
            return dict(stored)
        return None

    def save(self, name: str, arrays: Mapping[str, ArrayLike]) -> None:
        partial = self.folder / f"{name}.part"
        with blame(self.folder):
            with open(partial, "wb") as file:
                np.savez(file, allow_pickle=False, **arrays)
            os.replace(partial, self.folder / f"{name}.npz")

    def forget(self, name: str) -> None:
        (self.folder / f"{name}.npz").unlink(missing_ok=True)

    def __getstate__(self) -> dict[str, Path]:
        """A copy on a cluster's worker can load and save."""
        return {"folder": self.folder}

    def close(self, finished: bool) -> None:
        """The host calls this."""
        with suppress(OSError):
            if finished or list(self.folder.iterdir()) == [self._marker]:
                shutil.rmtree(self.folder)
        os.close(self._lock)
