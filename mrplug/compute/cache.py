"""Compiled kernels, kept between runs in a folder private to the user.

JAX's own cache is keyed by the traced program, and tracing takes as long as fitting a small scan.
Here the key names the function and its arguments, and an entry lists the source files that were
loaded when it was made: it is used only while none of them has changed. Entries are written whole
and carry a checksum. Any failure just means compiling again.
"""

import hashlib
import os
import pickle
import platform
import sys
import sysconfig
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import jax
import jaxlib.version
import numpy as np
import platformdirs
from jax.experimental import serialize_executable

import mrplug

MAX_ENTRIES = 400
# Their versions are part of the key, or they have no part in a kernel.
UNWATCHED = {"jax", "jaxlib", "numpy", "nibabel", "pydantic", "rich", "typer", "__main__"}


def load(key: str, device: Any) -> Any | None:
    with suppress(Exception):
        content = _entry(key, device).read_bytes()
        if hashlib.sha256(content[32:]).digest() == content[:32]:
            sources, program = pickle.loads(content[32:])
            if sources == _stamps(list(sources)):
                code, inputs, outputs = pickle.loads(program)
                return serialize_executable.deserialize_and_load(
                    code, inputs, outputs, backend=device.client, execution_devices=[device]
                )
    return None


def save(key: str, device: Any, compiled: Any) -> None:
    with suppress(Exception):
        entry = _entry(key, device)
        program = pickle.dumps(serialize_executable.serialize(compiled))
        content = pickle.dumps((_stamps(_loaded_sources()), program))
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
    flags = {k: v for k, v in os.environ.items() if k.startswith(("XLA_", "JAX_", "PJRT_"))}
    flags.pop("JAX_PLATFORMS", None)
    versions = (sys.version, jax.__version__, jaxlib.version.__version__, np.__version__)
    return processor, versions, mrplug.__file__, sorted(flags.items())


def _loaded_sources() -> list[str]:
    standard = sysconfig.get_path("stdlib")
    files = (
        getattr(module, "__dict__", {}).get("__file__")
        for name, module in list(sys.modules.items())
        if name.partition(".")[0] not in UNWATCHED
    )
    return [
        file
        for file in files
        if isinstance(file, str)
        and os.path.isfile(file)
        and ("-packages" in file or not file.startswith(standard))
    ]


def _stamps(files: list[str]) -> dict[str, tuple[int, int]]:
    stamps = {}
    for file in files:
        status = os.stat(file)
        if status.st_mtime_ns > mrplug._IMPORTED_NS:
            raise RuntimeError(f"{file} may no longer be the code that this process runs")
        stamps[file] = status.st_size, status.st_mtime_ns
    return stamps


def _prune(folder: Path) -> None:
    entries = sorted(folder.iterdir(), key=lambda entry: entry.stat().st_mtime)
    for entry in entries[:-MAX_ENTRIES]:
        entry.unlink()
