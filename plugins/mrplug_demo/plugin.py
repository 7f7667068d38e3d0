"""The entry point."""

from collections.abc import Callable

from mrplug import hookimpl
from mrplug_demo.demo import demo


@hookimpl
def mrplug_commands() -> list[Callable[..., None]]:
    return [demo]
