"""Offers the tracker by its place, so that JAX is imported only when it is used."""

from mrplug import hookimpl


@hookimpl
def mrplug_trackers() -> list[tuple[str, str]]:
    return [("Deflect", "mrplug_deflect:Deflect")]
