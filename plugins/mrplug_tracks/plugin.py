"""The entry point."""

from collections.abc import Callable

from mrplug import hookimpl


@hookimpl
def mrplug_commands() -> list[Callable[..., None]]:
    return []
