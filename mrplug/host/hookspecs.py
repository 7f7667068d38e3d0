"""What a plugin can provide.

A plugin is a module named in the entry-point group `mrplug` that implements any of these hooks
under `@mrplug.hookimpl`. It is imported on every start, so it should import nothing heavy.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import pluggy

from mrplug.host.catalogue import CommandFile
from mrplug.host.declarations import Algorithms
from mrplug.host.studies import Recipe, Review
from mrplug.io.format_spec import ImageFormat, TractogramFormat

hookspec = pluggy.HookspecMarker("mrplug")
hookimpl = pluggy.HookimplMarker("mrplug")


@hookspec
def mrplug_commands() -> Sequence[Callable[..., None] | Algorithms | CommandFile]:
    """Functions to offer as commands: each takes a Context, then its arguments and options.

    `commands_in` offers a whole folder of them without importing any.
    """
    return ()


@hookspec
def mrplug_image_formats() -> Sequence[ImageFormat]:
    """Image formats for every command to read and write."""
    return ()


@hookspec
def mrplug_tractogram_formats() -> Sequence[TractogramFormat]:
    """Tractogram formats for every command to read."""
    return ()


@hookspec
def mrplug_recipes() -> Sequence[Recipe]:
    """Recipes that `mrplug batch -recipe` takes by name."""
    return ()


@hookspec
def mrplug_reviews() -> Sequence[Review]:
    """Measures and pictures for the page of `mrplug batch -html`."""
    return ()
