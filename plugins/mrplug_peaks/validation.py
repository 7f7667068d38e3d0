"""Adding up a survey of peaks into a verdict."""

import math
import sys
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from mrplug_peaks.vectors import UNIT_TOLERANCE

KINDS = ("zero", "nan", "partly_nan", "infinite")
FILL_NAMES = {"zero": "zero", "nan": "NaN"}


class PeakCensus:
    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._first: dict[str, list[int]] = {}
        self._least, self._most = math.inf, 0.0

    def add(
        self, survey: Mapping[str, np.ndarray], locate: Callable[[np.ndarray], np.ndarray]
    ) -> None:
        """`locate` gives the voxel indices of columns. The first voxel has the lowest z, y, x."""
        self._least = min(self._least, float(survey["least"].min(initial=math.inf)))
        self._most = max(self._most, float(survey["most"].max(initial=0)))
        self._counts["peaks"] += int(survey["peaks"].sum())
        for kind in KINDS:
            if len(columns := np.flatnonzero(survey[kind])):
                self._counts[kind] += int(survey[kind].sum())
                voxels = locate(columns)
                first = voxels[
                    np.ravel_multi_index(voxels.T, voxels.max(0) + 1, order="F").argmin()
                ]
                known = self._first.get(kind, first.tolist())
                self._first[kind] = min(known, first.tolist(), key=lambda index: index[::-1])

    def verdict(self, slots: int | None, header_faults: Mapping[str, str]) -> dict[str, Any]:
        counts = self._counts
        violations = [_violation(kind, text, 1, None) for kind, text in header_faults.items()]
        fills = sorted((kind for kind in FILL_NAMES if counts[kind]), key=lambda kind: counts[kind])
        if len(fills) == 2:
            rare, usual = fills
            text = f"zero and NaN fill are mixed: beside {counts[usual]} of {FILL_NAMES[usual]}, "
            violations.append(self._found("mixed_fill", rare, text + f"{FILL_NAMES[rare]} fills"))
        if counts["partly_nan"]:
            violations.append(self._found("partly_nan", "partly_nan", "a triplet is partly NaN in"))
        if counts["infinite"]:
            violations.append(self._found("infinite", "infinite", "a value is infinite in"))
        norms = {"min": self._least, "max": min(self._most, sys.float_info.max)}
        return {
            "valid": not violations,
            "slots": slots,
            "peaks": counts["peaks"],
            "fill": "mixed" if len(fills) == 2 else "".join(fills) or "none",
            "norms": norms if counts["peaks"] else None,
            "unit": counts["peaks"] > 0
            and all(abs(n - 1) <= UNIT_TOLERANCE for n in norms.values()),
            "violations": violations,
        }

    def _found(self, kind: str, counted: str, text: str) -> dict[str, Any]:
        count, first = self._counts[counted], self._first[counted]
        where = f"{count} slot{'s' * (count != 1)}, first at voxel {first}"
        return _violation(kind, f"{text} {where}", count, first)


def _violation(kind: str, message: str, count: int, voxel: list[int] | None) -> dict[str, Any]:
    return {"kind": kind, "count": count, "first_voxel": voxel, "message": message}
