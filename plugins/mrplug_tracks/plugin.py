"""The entry point."""

from collections.abc import Callable

from mrplug import hookimpl
from mrplug_tracks.gmwmi import gmwmi
from mrplug_tracks.tckedit import tckedit
from mrplug_tracks.tckgen import tckgen
from mrplug_tracks.tcksample import tcksample
from mrplug_tracks.tcksift2 import tcksift2


@hookimpl
def mrplug_commands() -> list[Callable[..., None]]:
    return [gmwmi, tckedit, tckgen, tcksample, tcksift2]
