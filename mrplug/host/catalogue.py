"""A plugin's folder of commands, of which a run imports only the one that it needs."""

from __future__ import annotations

import importlib
import os
from collections.abc import Callable
from dataclasses import dataclass

from mrplug.base.errors import MrplugError
from mrplug.host.declarations import Algorithms, traits_of


@dataclass(frozen=True)
class CommandFile:
    """A command that is known by its file until it is used. `commands_in` makes these."""

    name: str
    package: str
    path: str
    heading: str
    shim: bool

    @property
    def summary(self) -> str:
        with open(self.path, encoding="utf-8") as file:
            return file.readline().strip().strip('"')

    def load(self) -> Callable[..., None] | Algorithms:
        module = importlib.import_module(f"{self.package}.{self.name}")
        offers = [*vars(module).values()]
        # A family comes first, since one of its algorithms may have its name.
        for offer in offers:
            if isinstance(offer, Algorithms) and offer.name == self.name:
                return offer
        for offer in offers:
            own = callable(offer) and getattr(offer, "__module__", None) == module.__name__
            if own and (traits_of(offer).name or offer.__name__) == self.name:
                return offer
        raise MrplugError(f"the plugin's file {self.path} declares no command {self.name}")


def commands_in(package: str, heading: str, *, shim: bool = True) -> list[CommandFile]:
    """The commands of a package that has a file for each, as the hook `mrplug_commands` wants.

    A file is named as its command is, and its first line is a docstring of one line, which
    `mrplug -help` lists under `heading`. With `shim=False`, none gets an executable of its own.
    """
    folder = importlib.import_module(package).__path__[0]
    return [
        CommandFile(name.removesuffix(".py"), package, os.path.join(folder, name), heading, shim)
        for name in sorted(os.listdir(folder))
        if name.endswith(".py") and not name.startswith(("_", "."))
    ]
