"""What the warm process does ahead of the calls. None of it may start a JAX device."""

import importlib
import sys
from collections.abc import Iterator
from contextlib import suppress

from mrplug.base.lazy import listed_modules
from mrplug.host.command import Command
from mrplug.host.registry import installed

ESSENTIALS = ("compute.engine", "compute.blocks", "io.formats.mif", "cli.handover")
LAYERS = ("compute", "dwi", "io", "io.formats", "host")


def essentials() -> None:
    """What nearly every call needs, and had better wait for than import as well."""
    for name in ESSENTIALS:
        importlib.import_module(f"mrplug.{name}")


def extras() -> Iterator[bool]:
    """The rest, in small steps between which calls are taken: all that lazy packages list."""
    packages = [*(f"mrplug.{layer}" for layer in LAYERS), "mrplug.maths"]
    for listing in filter(lambda listing: listing.shim, installed().listings.values()):
        with suppress(Exception):
            offered = listing.command
            members = [offered] if isinstance(offered, Command) else offered.algorithms.values()
            for command in members:
                packages.append(command.function.__module__.partition(".")[0])
                command.parameters  # noqa: B018 (it is cached)
        yield True
    for package in dict.fromkeys(packages):
        yield from _load(package)


def _load(name: str) -> Iterator[bool]:
    if name not in sys.modules:
        # A call that needs a broken module meets the error itself.
        with suppress(Exception, SystemExit):
            importlib.import_module(name)
        yield True
    for member in listed_modules(name):
        yield from _load(member)
