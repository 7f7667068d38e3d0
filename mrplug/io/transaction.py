"""Outputs as a transaction: checked first, written aside, and named only on success.

Files are written under their final names in a hidden staging folder beside their targets. The run
holds a lock on that folder, so a later run can tell one that `kill -9` left behind, and remove it.
An output folder that does not exist yet is made at the end, and staged in the nearest that does.
"""

import fcntl
import os
import shutil
import stat
import tempfile
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress

from mrplug.base.errors import MrplugError, StrPath, blame

# Locks may not be seen across machines, so another machine's folder must also be this old.
FOREIGN_SECONDS = 7 * 24 * 3600
ANY_STAGING = ".mrplug-part-"
STAGING_PREFIX = f"{ANY_STAGING}{zlib.crc32(os.fsencode(os.uname().nodename)):08x}-"


class Transaction:
    def __init__(self, force: bool) -> None:
        self.may_replace: Callable[[str], bool] = lambda target: force
        # Whether a shared file that does not agree is only what this run's maker left earlier.
        self.may_supersede: Callable[[str], bool] = lambda target: False
        self.before_commit: Callable[[dict[str, str]], None] = lambda moves: None
        # Each target's real path, with its temporary path.
        self.targets: dict[str, str] = {}
        self._before: dict[str, tuple[int, ...] | None] = {}
        self._streams: dict[str, str] = {}
        self._folders: dict[str, str] = {}
        self._staging: dict[str, str] = {}
        self._new_folders: set[str] = set()
        self.shared: dict[str, Callable[[str, str], None]] = {}
        self._cleanup = ExitStack()

    def reserve_folder(self, name: str) -> None:
        """Allow outputs in the folder `name`, which is made if need be. Its other files stay."""
        folder = os.path.realpath(name)
        missing = _missing(folder)
        if not os.path.isdir(os.path.dirname(missing[0]) if missing else folder):
            raise MrplugError(f"{name}: a file is in the way of this folder")
        self.scratch(folder, name)
        if missing:
            self._new_folders.add(folder)

    def share(self, name: str, check: Callable[[str, str], None]) -> str:
        """As `reserve`, for a file that other runs may make too. It is never replaced.

        If it is there in the end, `check(ours, theirs)` must raise unless theirs will do.
        """
        self.shared[self._target(name)] = check
        return self.reserve(name)

    def reserve(self, name: str) -> str:
        """Check that `name` can be written, and return where to write it meanwhile."""
        target = self._target(name)
        if target in self.targets:
            raise MrplugError(f"{name}: named as an output twice")
        try:
            mode = os.lstat(target).st_mode
        except FileNotFoundError:
            pass
        except OSError as error:
            raise MrplugError(f"{name}: {error.strerror}") from error
        else:
            if os.path.isdir(target):
                raise MrplugError(f"{name}: is a folder; name a file to write")
            if not stat.S_ISREG(mode) and _is_stream(target):
                return self._reserve_stream(name)
            if target not in self.shared and not self.may_replace(target):
                raise _exists(name)
        folder, base = os.path.split(target)
        staging = self.scratch(folder, name)
        self._before[target] = _identity(target)
        self.targets[target] = staged = os.path.join(staging, "new", base)
        return staged

    def scratch(self, folder: str, name: str) -> str:
        """A private folder in `folder`, which goes when the run ends or is swept after it."""
        if folder not in self._staging:
            self._staging[folder] = self._make_staging(folder, name)
        return self._staging[folder]

    def staged(self, name: str) -> str:
        """As `reserve`, for a name that may be reserved already."""
        return self._streams.get(name) or self.targets.get(self._target(name)) or self.reserve(name)

    def is_written(self, name: str) -> bool:
        """Whether a reserved output has been made: by this run, or by one that it started."""
        target = self._target(name)
        return os.path.lexists(self.staged(name)) or (
            target in self._before and _identity(target) != self._before[target]
        )

    @contextmanager
    def commit(self) -> Iterator[list[str]]:
        """Give the files their names; take that back if it, or the `with` block, fails."""
        moves = {}
        for folder, staging in self._staging.items():
            for base in os.listdir(os.path.join(staging, "new")):
                moves[os.path.join(folder, base)] = os.path.join(staging, "new", base)
        self.before_commit(moves)
        with ExitStack() as undo:
            for folder in sorted(self._new_folders):
                for part in _missing(folder):
                    with blame(part), suppress(FileExistsError):
                        os.mkdir(part)
                        undo.callback(_quietly, os.rmdir, part)
            # In one order for all runs, so that of two that race, one gets every file.
            for target in sorted(moves, key=lambda target: (target not in self.shared, target)):
                try:
                    if target in self.shared:
                        self._join(moves[target], target)
                    else:
                        self._place(moves[target], target, undo)
                except OSError as error:
                    raise MrplugError(f"{target}: {error.strerror}") from error
            for name, staged in self._streams.items():
                with blame(name), open(staged, "rb") as source, open(name, "ab") as stream:
                    shutil.copyfileobj(source, stream)
            yield sorted(moves)
            undo.pop_all()

    def close(self) -> None:
        self._cleanup.close()

    def _target(self, name: str) -> str:
        folder, base = os.path.split(name)
        if folder not in self._folders:
            planned = os.path.realpath(folder or ".") in self._new_folders
            if not planned and not os.path.isdir(folder or "."):
                raise MrplugError(f"{name}: the folder {folder} does not exist; create it first")
            self._folders[folder] = os.path.realpath(folder or ".")
        return os.path.join(self._folders[folder], base)

    def _reserve_stream(self, name: str) -> str:
        folder = self._cleanup.enter_context(tempfile.TemporaryDirectory(prefix="mrplug-"))
        self._streams[name] = os.path.join(folder, os.path.basename(name))
        return self._streams[name]

    def _make_staging(self, folder: str, name: str) -> str:
        if missing := _missing(folder):
            folder = os.path.dirname(missing[0])
        _sweep(folder)
        try:
            staging = tempfile.mkdtemp(prefix=STAGING_PREFIX, dir=folder)
            self._cleanup.callback(shutil.rmtree, staging, ignore_errors=True)
            lock = os.open(staging, os.O_RDONLY)
            self._cleanup.callback(os.close, lock)
            with suppress(OSError):
                fcntl.flock(lock, fcntl.LOCK_EX)
            for part in ("new", "old"):
                os.mkdir(os.path.join(staging, part))
        except OSError as error:
            raise MrplugError(f"{name}: cannot write in {folder}: {error.strerror}") from error
        return staging

    def _join(self, staged: str, target: str) -> None:
        # This is never undone, since another run may rely on the file at once.
        if not _claim(staged, target):
            try:
                self.shared[target](staged, target)
            except MrplugError:
                if not self.may_supersede(target):
                    raise
                os.replace(staged, target)
        elif not os.path.samefile(staged, target):
            os.replace(staged, target)

    def _place(self, staged: str, target: str, undo: ExitStack) -> None:
        if _claim(staged, target):
            undo.callback(_quietly, os.unlink, target)
            if os.path.samefile(staged, target):
                return
        elif not self.may_replace(target):
            raise _exists(target)
        else:
            folder, base = os.path.split(target)
            backup = os.path.join(self._staging[folder], "old", base)
            try:
                os.link(target, backup, follow_symlinks=False)
            except OSError:
                if not os.path.isdir(target) or os.path.islink(target):
                    _quietly(os.replace, target, backup)
            undo.callback(_quietly, os.replace, backup, target)
        os.replace(staged, target)


def _claim(staged: str, target: str) -> bool:
    """Make `target`, unless it exists: another run may have made it since it was checked.

    It is a link to `staged`, or an empty file where there are no links (AFS, SMB, exFAT), for
    which each file system has its own error.
    """
    with suppress(FileExistsError):
        try:
            os.link(staged, target)
        except OSError:
            os.close(os.open(target, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666))
        return True
    return False


def _missing(folder: str) -> list[str]:
    """A folder and those above it, as far as they do not exist, from the top."""
    return [] if os.path.lexists(folder) else [*_missing(os.path.dirname(folder)), folder]


def real_path(name: StrPath) -> str:
    """As a transaction names its targets: links are followed in all but the last part."""
    folder, base = os.path.split(name)
    return os.path.join(os.path.realpath(folder or "."), base)


def _exists(name: str) -> MrplugError:
    return MrplugError(f"{name}: the output already exists; use -force to replace it")


def _identity(path: str) -> tuple[int, ...] | None:
    with suppress(OSError):
        status = os.stat(path)
        return status.st_ino, status.st_size, status.st_mtime_ns
    return None


def _quietly(action: Callable[..., None], *paths: str) -> None:
    with suppress(OSError):
        action(*paths)


def _is_stream(target: str) -> bool:
    """Whether `target` is written into and never replaced: a device, a FIFO, /dev/stdout."""
    folder = os.path.dirname(target)
    special = folder in ("/dev", "/dev/fd") or folder.startswith("/proc/")
    return special or (os.path.exists(target) and not os.path.isfile(target))


def _sweep(folder: str) -> None:
    with suppress(OSError):
        for base in os.listdir(folder):
            if base.startswith(ANY_STAGING):
                _quietly(_remove_if_abandoned, os.path.join(folder, base))


def _remove_if_abandoned(staging: str) -> None:
    age = time.time() - os.stat(staging).st_mtime
    foreign = not os.path.basename(staging).startswith(STAGING_PREFIX)
    # A new folder is empty until its run holds the lock.
    if (foreign and age < FOREIGN_SECONDS) or (not os.listdir(staging) and age < 60):
        return
    lock = os.open(staging, os.O_RDONLY)
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        shutil.rmtree(staging)
    finally:
        os.close(lock)
