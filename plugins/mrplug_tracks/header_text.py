"""Names and numbers in a tractogram's header."""

import math
import re
import time
from collections.abc import Mapping


def as_entry(name: object) -> str:
    """A name with `#` and control characters written as in a URL.

    MRtrix3 would take them for a comment or for the end of the entry, and then refuse the file.
    """
    return re.sub(r"[#\x00-\x1f]", lambda found: f"%{ord(found[0]):02X}", str(name))


def positive_entry(entries: Mapping[str, str], key: str) -> float | None:
    """None if the entry is missing, or is "variable" or otherwise no usable number."""
    try:
        number = float(entries.get(key, "").partition("#")[0])
    except ValueError:
        return None
    return number if 0 < number < math.inf else None


def new_timestamp() -> dict[str, str]:
    """It tells MRtrix3 that the scalar files of the input no longer fit."""
    return {"timestamp": f"{time.time():.10f}"}
