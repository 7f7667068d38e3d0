"""The errors that a user is meant to see."""

import errno
import importlib
import os
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType

StrPath = str | os.PathLike[str]


class MrplugError(Exception):
    """A failure the user can act on. The command line prints its text and exits 1.

    Say which file is at fault, what is wrong with it, and what to do.
    """


class UnsupportedError(MrplugError):
    """A command line that MRtrix3 may take, but mrplug does not. A shim hands it over."""


class MrplugWarning(UserWarning):
    """The category of warnings from the functions that load and save files."""


class Interrupted(BaseException):
    """The run was asked to stop."""


@contextmanager
def blame(path: StrPath) -> Iterator[None]:
    """Report an operating-system error inside the block as a fault of `path`."""
    try:
        yield
    except OSError as error:
        raise MrplugError(f"{path}: {_cause(error)}") from error


def _cause(error: OSError) -> str:
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        return f"{error.strerror}; free some space or write elsewhere"
    return error.strerror or str(error)


def describe(error: BaseException) -> str:
    """One line for any exception that ends a run."""
    if isinstance(error, MrplugError):
        return str(error)
    if isinstance(error, Interrupted | KeyboardInterrupt):
        return "interrupted"
    if isinstance(error, OSError):
        return f"{error.filename}: {_cause(error)}" if error.filename else _cause(error)
    if isinstance(error, MemoryError):
        return "out of memory"
    return f"unexpected {type(error).__name__}: {error} (-debug shows where)"


def import_extra(module: str, extra: str) -> ModuleType:
    """Import a module that comes with one of mrplug's extras, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MrplugError(
            f"this needs the '{extra}' extra, which is not installed ({error}); "
            f'in your copy of mrplug, run: pip install ".[{extra}]" '
            f"(that is, mrplug[{extra}])"
        ) from error
