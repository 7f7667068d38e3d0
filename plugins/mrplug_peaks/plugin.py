"""The entry point."""

from collections.abc import Callable

from mrplug import hookimpl
from mrplug_peaks.peaks2amp import peaks2amp
from mrplug_peaks.peaksconvert import peaksconvert
from mrplug_peaks.peaksvalidate import peaksvalidate


@hookimpl
def mrplug_commands() -> list[Callable[..., None]]:
    return [peaks2amp, peaksconvert, peaksvalidate]
