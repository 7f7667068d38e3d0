"""What the commands share that offer several filters."""

from collections.abc import Mapping

from mrplug import Context


def warn_of_idle(ctx: Context, name: str, options: object, takes: Mapping[str, str]) -> None:
    """As in MRtrix3, a filter accepts the options of the others. `takes` lists each one's own."""
    for key, value in vars(options).items():
        if value != getattr(type(options), key) and key not in takes[name].split():
            ctx.warn(f"ignoring -{key}, which is not an option of {name}")
