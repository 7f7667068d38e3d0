"""The entry point."""

from collections.abc import Callable

from mrplug import hookimpl
from mrplug_connectome.connectome2tck import connectome2tck
from mrplug_connectome.labelconvert import labelconvert
from mrplug_connectome.tck2connectome import tck2connectome


@hookimpl
def mrplug_commands() -> list[Callable[..., None]]:
    return [connectome2tck, labelconvert, tck2connectome]
