"""Compiled kernels, kept between runs in a folder private to the user.

JAX's own cache is keyed by the traced program, and tracing takes as long as fitting a small scan.
Here the key is a fingerprint of the function and its constants, with the versions of all that
compiles it. Entries are written whole and carry a checksum. Any failure means compiling again.
"""

import hashlib
import os
import pickle
import platform
import sys
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
import jaxlib.version
import numpy as np
import platformdirs
from jax.experimental import serialize_executable

from mrplug.compute import xla

MAX_ENTRIES = 2000
# Variables with these words have no bearing on a kernel, since the engine sets its own rules.
IDLE_VARIABLES = ("CACHE", "PLATFORMS", "DISABLE_JIT", "PROMOTION", "ENABLE_X64", "PREALLOCATE")


@dataclass(frozen=True)
class Executable:
    compiled: Any
    calls_lapack: bool
    was_stored: bool = False


def load(key: str, device: Any) -> Executable | None:
    with suppress(Exception):
        entry = _entry(key, device)
        content = entry.read_bytes()
        if hashlib.sha256(content[32:]).digest() == content[:32]:
            (code, inputs, outputs), calls_lapack = pickle.loads(content[32:])
            if calls_lapack:
                xla.load_lapack()
            compiled = serialize_executable.deserialize_and_load(
                code, inputs, outputs, backend=device.client, execution_devices=[device]
            )
            with suppress(OSError):
                os.utime(entry)  # the entries that were used longest ago are the ones to go
            return Executable(compiled, calls_lapack, was_stored=True)
    return None


def save(key: str, device: Any, executable: Executable) -> None:
    with suppress(Exception):
        entry = _entry(key, device)
        entry.unlink(missing_ok=True)
        # What comes out of JAX's own cache has no machine code left to store.
        settings = jax.config.values
        if settings["jax_enable_compilation_cache"] and settings["jax_compilation_cache_dir"]:
            return
        program = serialize_executable.serialize(executable.compiled)
        content = pickle.dumps((program, executable.calls_lapack))
        with tempfile.NamedTemporaryFile(dir=entry.parent) as file:
            file.write(hashlib.sha256(content).digest() + content)
            file.flush()
            os.replace(file.name, entry)
            _prune(entry.parent)


def _entry(key: str, device: Any) -> Path:
    folder = Path(os.environ.get("MRPLUG_CACHE_DIR") or platformdirs.user_cache_dir("mrplug"))
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    folder /= "kernels"
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.stat()
    # An entry is code that gets run, so nobody else may be able to put one there.
    if status.st_uid != os.getuid() or status.st_mode & 0o077:
        raise PermissionError(folder)
    where = (device.platform, device.device_kind, device.id, device.client.platform_version)
    return folder / hashlib.sha256(repr((key, where, _environment())).encode()).hexdigest()


@cache
def _environment() -> object:
    """All else that machine code depends on. A home folder may be shared by unlike machines."""
    processor = platform.node()
    with suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        processor = next(line for line in lines if line.startswith(("flags", "Features")))
    variables = [
        (name, text)
        for name, text in sorted(os.environ.items())
        if name.startswith(("XLA_", "JAX_")) and not any(word in name for word in IDLE_VARIABLES)
    ]
    versions = jax.__version__, jaxlib.version.__version__, np.__version__, version("scipy")
    return processor, sys.version, versions, variables


def _prune(folder: Path) -> None:
    entries = sorted(folder.iterdir(), key=lambda entry: entry.stat().st_mtime)
    for entry in entries[:-MAX_ENTRIES]:
        entry.unlink()
