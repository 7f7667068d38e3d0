"""Finding the installed plugins, and keeping one bad plugin from harming the others."""

from __future__ import annotations

import difflib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from importlib.metadata import EntryPoint, entry_points
from typing import Any

import pluggy

from mrplug.base.errors import MrplugError, UnsupportedError
from mrplug.base.version import __version__
from mrplug.host import hookspecs
from mrplug.host.catalogue import CommandFile
from mrplug.host.command import Command, Family, declare
from mrplug.host.known_names import MRTRIX_COMMANDS, RESERVED
from mrplug.host.studies import Recipe, Review
from mrplug.io.format_spec import ImageFormat, TractogramFormat


@dataclass
class Plugin:
    name: str
    entry: EntryPoint
    provides: list[str] = field(default_factory=list)
    module: object = None

    @property
    def version(self) -> str:
        return self.entry.dist.version if self.entry.dist else __version__

    @property
    def is_bundled(self) -> bool:
        return self.entry.dist is not None and _project(self.entry.dist) == "mrplug"


class Listing:
    """A command as far as lists need it, which is without importing its file."""

    def __init__(self, offer: Any, plugin: Plugin) -> None:
        self._plugin = plugin
        self._known = offer if isinstance(offer, CommandFile) else declare(offer)
        self.name, self.shim = self._known.name, self._known.shim
        title = "Running commands" if plugin.is_bundled else f'From the plugin "{plugin.name}"'
        self.heading: str = getattr(self._known, "heading", title)

    @property
    def summary(self) -> str:
        return self._known.summary

    @cached_property
    def command(self) -> Command | Family:
        if not isinstance(self._known, CommandFile):
            return self._known
        try:
            return declare(self._known.load())
        except (Exception, SystemExit) as error:
            cause = f"{type(error).__name__}: {error}"
            raise MrplugError(
                f'plugin "{self._plugin.name}" failed to load {self.name}: {cause}'
            ) from error


class _Commands(Mapping[str, Command | Family]):
    def __init__(self, listings: Mapping[str, Listing]) -> None:
        self._listings = listings

    def __getitem__(self, name: str) -> Command | Family:
        return self._listings[name].command

    def __contains__(self, name: object) -> bool:
        return name in self._listings

    def __iter__(self) -> Iterator[str]:
        return iter(self._listings)

    def __len__(self) -> int:
        return len(self._listings)


class Registry:
    """Commands by name and formats by suffix.

    The first plugin to claim a name keeps it, and mrplug's own come first. But an upgrade must not
    change what a user's command does, so mrplug's own give way for a name that is not `RESERVED`.
    `PLUGIN:COMMAND` still reaches a command that has given way.
    """

    def __init__(self) -> None:
        self.plugins: list[Plugin] = []
        self.problems: list[str] = []
        self.listings: dict[str, Listing] = {}
        self.commands: Mapping[str, Command | Family] = _Commands(self.listings)
        self.image_formats: dict[str, ImageFormat] = {}
        self.tractogram_formats: dict[str, TractogramFormat] = {}
        self.recipes: dict[str, Recipe] = {}
        self.reviews: list[Review] = []
        self._qualified: dict[str, Listing] = {}
        self._manager = pluggy.PluginManager("mrplug")
        self._manager.add_hookspecs(hookspecs)
        found = [Plugin(entry.name, entry) for entry in entry_points(group="mrplug")]
        for plugin in sorted(found, key=lambda p: (not p.is_bundled, p.entry.value)):
            self._add(plugin)

    def has(self, name: str) -> bool:
        return name in self.listings or name in self._qualified

    def command(self, name: str) -> Command | Family:
        if self.has(name):
            return (self.listings.get(name) or self._qualified[name]).command
        if name in MRTRIX_COMMANDS:
            raise UnsupportedError(
                f"{name} is an MRtrix3 command that mrplug does not have; run it from MRtrix3, "
                "or a script that uses both with mrplug exec"
            )
        nearest = difflib.get_close_matches(name, self.listings, n=1)
        hint = f"did you mean {nearest[0]}?" if nearest else "mrplug -help lists the commands"
        raise UnsupportedError(f'unknown command "{name}"; {hint}')

    def offers(self, hook: str) -> tuple[list[tuple[str, Any]], list[str]]:
        found, problems = [], []
        for plugin in self.plugins if hasattr(self._manager.hook, hook) else ():
            try:
                found += [(plugin.name, item) for item in self._call(hook, plugin.module)]
            except (Exception, SystemExit) as error:
                cause = f"{type(error).__name__}: {error}"
                problems.append(f'plugin "{plugin.name}" failed in {hook}: {cause}')
        return found, problems

    def _add(self, plugin: Plugin) -> None:
        try:
            plugin.module = module = plugin.entry.load()
            self._manager.register(module)
            commands = [Listing(f, plugin) for f in self._call("mrplug_commands", module)]
            images = self._by_suffix("mrplug_image_formats", module)
            tractograms = self._by_suffix("mrplug_tractogram_formats", module)
            recipes = [(recipe.name, recipe) for recipe in self._call("mrplug_recipes", module)]
            reviews = [replace(r) for r in self._call("mrplug_reviews", module)]
        except (Exception, SystemExit) as error:
            self.problems.append(
                f'plugin "{plugin.name}" failed to load: {type(error).__name__}: {error}'
            )
            return
        self.plugins.append(plugin)
        for listing in commands:
            self._qualified.setdefault(f"{plugin.name}:{listing.name}", listing)
        self._claim(plugin, self.listings, [(listing.name, listing) for listing in commands])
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
                if plugin.is_bundled or not owner.is_bundled or name in RESERVED:
                    self.problems.append(
                        f'plugin "{plugin.name}" offers "{name}", which is taken by plugin '
                        f'"{owner.name}"; keeping the first'
                    )
                    continue
                owner.provides.remove(name)
                if table is self.listings:
                    owner.provides.append(f"{owner.name}:{name}")
            table[key] = offer
            plugin.provides.append(name)


@cache
def _project(distribution: Any) -> str:
    # Cached because `name` parses the distribution's whole metadata file each time.
    return distribution.name


@cache
def installed() -> Registry:
    """The plugins of this Python environment."""
    return Registry()


def plugin_offers(hook: str) -> tuple[list[tuple[str, Any]], list[str]]:
    """What all plugins return for a hook that a plugin defines, such as "mrplug_trackers".

    The hook takes no arguments and returns a list. The result has the plugin's name with each
    item, mrplug's own plugins first, and then a message for each plugin whose hook failed.
    """
    return installed().offers(hook)
