"""The entry point."""

from collections.abc import Callable

from mrplug import hookimpl
from mrplug_sh.amp2sh import amp2sh
from mrplug_sh.sh2amp import sh2amp
from mrplug_sh.sh2peaks import sh2peaks
from mrplug_sh.shconvert import shconvert


@hookimpl
def mrplug_commands() -> list[Callable[..., None]]:
    return [amp2sh, sh2amp, sh2peaks, shconvert]
