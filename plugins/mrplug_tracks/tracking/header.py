"""The entries of a tractogram's header, under the names that MRtrix3's commands read."""

from __future__ import annotations

import hashlib
from pathlib import Path
from typing import Any

from mrplug_tracks.header_text import as_entry
from mrplug_tracks.tracking.run import TrackingRun


def header_entries(run: TrackingRun) -> dict[str, str]:
    settings, (options, seeding, regions, anatomy) = run.settings, vars(run.request).values()
    values: dict[str, Any] = {
        "method": run.method.defaults.name or type(run.method).__name__,
        "source": run.source.name,
        "step_size": settings.step,
        "max_angle": settings.angle,
        "min_dist": settings.minlength,
        "max_dist": settings.maxlength,
        "threshold": settings.cutoff,
        "init_threshold": settings.seed_cutoff,
        "init_direction": seeding.seed_direction and ",".join(map(_text, seeding.seed_direction)),
        "max_num_tracks": run.select,
        "max_num_seeds": run.max_seeds,
        "max_seed_attempts": seeding.max_attempts_per_seed,
        "downsample_factor": run.tracker.stride,
        "rk4": options.rk4,
        "unidirectional": seeding.seed_unidirectional,
        "stop_on_all_include": regions.stop and bool(regions.include or regions.include_ordered),
        "random_seed": run.seed,
        **run.method.entries(settings),
    }
    if anatomy.act is not None:
        values["act"] = anatomy.act if isinstance(anatomy.act, str | Path) else anatomy.act.name
        values |= {name: getattr(anatomy, name) or None for name in ("backtrack", "crop_at_gmwmi")}
    if seeding.seed_dynamic is not None:
        values["seed_dynamic"] = run.seeder.names[0]
    rois = [f"seed {Path(name).name}" for name in run.seeder.names if "seed_dynamic" not in values]
    for role, given in run.regions._asdict().items():
        rois += [f"{role} {region.name}" for region in given]
    entries = {key: _text(value) for key, value in sorted(values.items()) if value is not None}
    if rois:
        entries = dict(sorted((entries | {"roi": "\n".join(map(as_entry, rois))}).items()))
    return entries | {"timestamp": _stamp(entries)}


def _text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.9g}"
    return as_entry(int(value) if isinstance(value, bool) else value)


def _stamp(entries: dict[str, str]) -> str:
    """MRtrix3 pairs a tractogram with its scalar files by this number. A clock would make two runs
    with one random seed differ, so it is a digest of the other entries."""
    digest = hashlib.sha256(ascii(entries).encode()).digest()
    digits = str(10**19 + int.from_bytes(digest[:7]) * 100)
    return f"{digits[:10]}.{digits[10:]}"
