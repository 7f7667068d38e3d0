"""The entry point."""

from collections.abc import Callable

from mrplug import Algorithms, hookimpl
from mrplug_fod.amp2response import amp2response
from mrplug_fod.dwi2fod import dwi2fod
from mrplug_fod.dwi2mask import dwi2mask
from mrplug_fod.dwi2response import dwi2response
from mrplug_fod.mtnormalise import mtnormalise
from mrplug_fod.responsemean import responsemean


@hookimpl
def mrplug_commands() -> list[Callable[..., None] | Algorithms]:
    return [dwi2mask, dwi2response, amp2response, responsemean, dwi2fod, mtnormalise]
