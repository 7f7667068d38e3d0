"""The entry point."""

from collections.abc import Callable

from mrplug import hookimpl
from mrplug_preview.preview import preview


@hookimpl
def mrplug_commands() -> list[Callable[..., None]]:
    return [preview]
