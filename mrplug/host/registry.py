"""Finding the installed plugins, and keeping one bad plugin from harming the others."""

from __future__ import annotations

import difflib
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any

import pluggy

from mrplug.base.errors import UnsupportedError
from mrplug.base.version import __version__
from mrplug.host import hookspecs
from mrplug.host.command import Command, Family, declare
from mrplug.host.mrtrix_commands import MRTRIX_COMMANDS
from mrplug.host.studies import Recipe, Review
from mrplug.io.format_spec import ImageFormat, TractogramFormat


@dataclass
class Plugin:
    name: str
    entry: EntryPoint
    provides: list[str] = field(default_factory=list)

    @property
    def version(self) -> str:
        return self.entry.dist.version if self.entry.dist else __version__


class Registry:
    """Commands by name and formats by suffix. The first plugin to claim a name keeps it."""

    def __init__(self) -> None:
        self.plugins: list[Plugin] = []
        self.problems: list[str] = []
        self.commands: dict[str, Command | Family] = {}
        self.image_formats: dict[str, ImageFormat] = {}
        self.tractogram_formats: dict[str, TractogramFormat] = {}
        self.recipes: dict[str, Recipe] = {}
        self.reviews: list[Review] = []
        self._manager = pluggy.PluginManager("mrplug")
        self._manager.add_hookspecs(hookspecs)
        # mrplug's own come first, so that installing a plugin never changes an existing command.
        found = entry_points(group="mrplug")
        for entry in sorted(found, key=lambda e: (not _is_bundled(e), e.value)):
            self._add(Plugin(entry.name, entry))

    def command(self, name: str) -> Command | Family:
        if name in self.commands:
            return self.commands[name]
        if name in MRTRIX_COMMANDS:
            raise UnsupportedError(
                f"{name} is an MRtrix3 command that mrplug does not have; run it from MRtrix3, "
                "or a script that uses both with mrplug exec"
            )
        nearest = difflib.get_close_matches(name, self.commands, n=1)
        hint = f"did you mean {nearest[0]}?" if nearest else "mrplug -help lists the commands"
        raise UnsupportedError(f'unknown command "{name}"; {hint}')

    def _add(self, plugin: Plugin) -> None:
        try:
            module = plugin.entry.load()
            self._manager.register(module)
            commands = [declare(f) for f in self._call("mrplug_commands", module)]
            images = self._by_suffix("mrplug_image_formats", module)
            tractograms = self._by_suffix("mrplug_tractogram_formats", module)
            recipes = [(recipe.name, recipe) for recipe in self._call("mrplug_recipes", module)]
            reviews = [Review(r.command, r.function) for r in self._call("mrplug_reviews", module)]
        except (Exception, SystemExit) as error:
            self.problems.append(
                f'plugin "{plugin.name}" failed to load: {type(error).__name__}: {error}'
            )
            return
        self.plugins.append(plugin)
        self._claim(plugin, self.commands, [(command.name, command) for command in commands])
        self._claim(plugin, self.image_formats, images)
        self._claim(plugin, self.tractogram_formats, tractograms)
        self._claim(plugin, self.recipes, recipes, "recipe:")
        self.reviews += reviews

    def _call(self, hook: str, module: object) -> list[Any]:
        others = self._manager.get_plugins() - {module}
        results = self._manager.subset_hook_caller(hook, others)()
        return [item for result in results for item in result]

    def _by_suffix(self, hook: str, module: object) -> list[tuple[str, Any]]:
        return [(suffix.lower(), f) for f in self._call(hook, module) for suffix in f.suffixes]

    def _claim(
        self, plugin: Plugin, table: dict[str, Any], offers: list[tuple[str, Any]], kind: str = ""
    ) -> None:
        for key, offer in offers:
            name = kind + key
            if key in table:
                owner = next(other for other in self.plugins if name in other.provides)
                self.problems.append(
                    f'plugin "{plugin.name}" offers "{name}", which is taken by plugin '
                    f'"{owner.name}"; keeping the first'
                )
            else:
                table[key] = offer
                plugin.provides.append(name)


def _is_bundled(entry: EntryPoint) -> bool:
    return entry.dist is not None and _project(entry.dist) == "mrplug"


@cache
def _project(distribution: Any) -> str:
    # Cached because `name` parses the distribution's whole metadata file each time.
    return distribution.name


@cache
def installed() -> Registry:
    """The plugins of this Python environment."""
    return Registry()
