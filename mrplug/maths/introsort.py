"""The order in which C++'s usual sort leaves equal keys, which MRtrix3's labels follow."""

import numpy as np

SMALL = 16  # a range of this length is left to a stable sort


def introsort_order(keys: np.ndarray) -> np.ndarray:
    """Indices that sort `keys`, with ties as a quicksort on medians of three leaves them.

    See Musser, Software: Practice and Experience 27:983, 1997.
    """
    order = np.arange(len(keys))
    pending = [(order, 2 * (len(keys).bit_length() - 1))]
    while pending:
        part, depth = pending.pop()
        if len(part) > SMALL and depth:
            cut = _partition(part, keys)
            pending += [(part[:cut], depth - 1), (part[cut:], depth - 1)]
    return order[np.argsort(keys[order], kind="stable")]


def _partition(part: np.ndarray, keys: np.ndarray) -> int:
    """Hoare's exchanges, all at once and in place. Returns where the upper half begins."""
    places = 1, len(part) // 2, len(part) - 1
    a, b, c = (keys[part[place]] for place in places)
    middle = places[
        (1 if b < c else 2 if a < c else 0) if a < b else 0 if a < c else 1 + int(b < c)
    ]
    part[0], part[middle] = part[middle], part[0]
    values = keys[part]
    rising = np.flatnonzero(values[1:] >= values[0]) + 1
    falling = np.flatnonzero(values <= values[0])[::-1]
    count = np.count_nonzero(rising[: len(falling)] < falling[: len(rising)])
    left, right = rising[:count], falling[:count]
    part[left], part[right] = part[right], part[left]
    return int(min([*rising[count : count + 1], *right[-1:]]))
