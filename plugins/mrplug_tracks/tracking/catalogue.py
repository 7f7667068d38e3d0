"""The tracking methods by name: mrplug's own, and those that other packages announce."""

from importlib.metadata import EntryPoint, entry_points

from mrplug import MrplugError, UnsupportedError

GROUP = "mrplug.tracking"
BUNDLED = {
    "iFOD2": "ifod:Ifod2",
    "iFOD1": "ifod:Ifod1",
    "SD_Stream": "sd_stream:SdStream",
    "Tensor_Det": "tensor:TensorDet",
    "Tensor_Prob": "tensor:TensorProb",
    "FACT": "fact:Fact",
}
LACKING = ("nulldist1", "nulldist2", "seedtest")


def find_method(name: str) -> EntryPoint:
    """Nothing is imported yet. Case does not matter, and no plugin can take a bundled name."""
    for known, place in BUNDLED.items():
        if known.lower() == name.lower():
            return EntryPoint(known, f"{__package__}.methods.{place}", GROUP)
    offered = sorted(entry_points(group=GROUP), key=lambda entry: entry.value)
    for entry in offered:
        if entry.name.lower() == name.lower():
            return entry
    names = ", ".join([*BUNDLED, *(entry.name for entry in offered)])
    if name.lower() in LACKING:
        raise UnsupportedError(f'mrplug lacks the algorithm "{name}"; it has {names}')
    raise MrplugError(f'unknown algorithm "{name}"; use one of {names}')
