"""One pass over a tractogram that makes a map, and that map's header."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import mrplug
from mrplug import Context, Header, Image, MrplugError, Streamlines, Tractogram
from mrplug.maths import sh_count
from mrplug_tracks import mapping
from mrplug_tracks.geometry.curves import step_lengths
from mrplug_tracks.header_text import as_entry, positive_entry
from mrplug_tracks.mapping.contrasts import Profile, curvatures
from mrplug_tracks.mapping.grid import around_streamlines, check_size, like_template
from mrplug_tracks.mapping.mapper import Mapper
from mrplug_tracks.mapping.options import FROM_IMAGE, MOST_DIXELS, MOST_UPSAMPLING, MapOptions
from mrplug_tracks.mapping.totals import Totals


class TrackMap:
    """The map is made at once. `header` is its grid, type and entries."""

    def __init__(
        self, ctx: Context, tracks: Tractogram, options: MapOptions, datatype: str | None = None
    ) -> None:
        options = _settled(ctx, options)
        if options.template is None:
            space = around_streamlines(ctx, tracks, options.vox or ())
        else:
            space = like_template(_header(ctx, options.template), options.vox)
        dixels = None if options.dixel is None else _dixels(ctx, options.dixel)
        width, each = sh_count(options.tod) if options.tod else 1 + 2 * options.dec, 1
        header = space
        if dixels is not None or width > 1:
            each = 1 if dixels is None else len(dixels)
            strides = (*(s + (1 if s > 0 else -1) for s in space.strides), 1)
            header = space.with_volumes(width * each)
            header = replace(header, strides=strides, spacing=(*space.spacing, math.nan))
        check_size(header.shape)
        header = header.with_type(_datatype(ctx, options, datatype))
        self.header = replace(header, entries=_entries(tracks, options, dixels))
        ratio = _ratio(ctx, tracks, options, min(space.spacing))
        values = _per_streamline(ctx, tracks, options.vector_file, weights=False)
        weights = _per_streamline(ctx, tracks, options.tck_weights_in, weights=True)
        profile = _profile(ctx, options)
        mapper = Mapper(ctx, tracks, options, space, ratio, dixels, profile, values, weights)
        self._totals = Totals(space.voxels * each, width, options.stat_vox, colours=options.dec)
        reached = 0

        def work(indices: np.ndarray, batch: Streamlines) -> tuple[Any, int]:
            added = mapper(indices, batch)
            return self._totals.prepare(added), len(added.bins)

        for apply, count in tracks.map(ctx, work, most=mapper.most):
            apply()
            reached += count
        if tracks.counts.any() and not reached:
            ctx.warn(
                f"{tracks.name}: no streamline adds anything to the map; are the streamlines and "
                "the images registered to each other?"
            )

    def values(self, box: tuple[slice, ...] = ()) -> np.ndarray:
        found = self._totals.result(self.header.shape[:3], box[:3])
        found = found.reshape(*found.shape[:3], *self.header.shape[3:])[
            (*[slice(None)] * 3, *box[3:])
        ]
        return found != 0 if self.header.dtype == bool else found


def _settled(ctx: Context, options: MapOptions) -> MapOptions:
    """Without the options that cannot apply, each with a warning."""
    contrast, changes = options.contrast, dict[str, Any]()
    statistic = "gaussian" if options.fwhm_tck else options.stat_tck
    if statistic != options.stat_tck:
        ctx.warn("-fwhm_tck makes the statistic along a streamline gaussian")
    flat, chosen = contrast not in (*FROM_IMAGE, "curvature"), f"-contrast {contrast}"
    for name, is_idle, reason in (
        ("stat_tck", flat and statistic != "mean", chosen),
        ("stat_vox", contrast == "tdi" and options.stat_vox in ("min", "max"), chosen),
        ("image", contrast not in FROM_IMAGE and options.image is not None, chosen),
        ("vector_file", contrast != "vector_file" and options.vector_file is not None, chosen),
        ("backtrack", options.backtrack and (flat or "ends" not in statistic), "this statistic"),
        ("upsample", options.ends_only and options.upsample is not None, "-ends_only"),
    ):
        if is_idle:
            ctx.warn(f"-{name} has no effect with {reason}")
            changes[name] = getattr(MapOptions, name)
    changes = {"stat_tck": statistic, "fwhm_tck": None if flat else options.fwhm_tck} | changes
    return replace(options, **changes)


def _ratio(ctx: Context, tracks: Tractogram, options: MapOptions, voxel: float) -> int:
    if options.upsample or options.ends_only:
        return options.upsample or 1
    step = min(positive_entry(tracks.entries, "step_size") or 0, 1e30)
    wanted = float(np.float32(step)) / (
        voxel * float(np.float32(0.1 if options.precise else 0.333))
    )
    ratio = min(max(math.ceil(wanted), 1), MOST_UPSAMPLING)
    if len(tracks) and not options.precise:
        some = np.unique(np.linspace(0, len(tracks) - 1, 100).astype(int))
        steps = np.concatenate([*tracks.map(ctx, lambda _, batch: step_lengths(batch), some)])
        if steps.any() and (usual := float(np.median(steps[steps > 0]))) / ratio > 1.01 * voxel:
            ctx.warn(
                f"{tracks.name}: the header does not say that points are about {usual:.2g} mm "
                f"apart, so voxels are skipped; "
                f"-upsample {math.ceil(3 * usual / voxel)} avoids that"
            )
    return ratio


def _datatype(ctx: Context, options: MapOptions, name: str | None) -> np.dtype:
    counted = options.contrast in ("tdi", "scalar_map_count") and options.tck_weights_in is None
    counted &= not (options.precise or options.dec or options.tod or options.fwhm_tck)
    counted &= not (options.contrast != "tdi" and options.map_zero and options.stat_vox == "mean")
    if name is None:
        return np.dtype(np.uint32 if counted else np.float32)
    dtype = mrplug.parse_datatype(name)
    if dtype.kind in "biu" and not counted:
        ctx.warn(f"this map does not hold whole numbers, so its type is float32 and not {name}")
        return np.dtype(np.float32)
    return dtype


def _entries(tracks: Tractogram, options: MapOptions, dixels: np.ndarray | None) -> dict[str, str]:
    kind = "DEC" if options.dec else "TOD" if options.tod else "greyscale"
    paths = {"twi_assoc_image": options.image, "twi_vector_file": options.vector_file}
    entries: dict[str, Any] = {
        "comments": "track-weighted image",
        "endpoints_only": options.ends_only and 1,
        "map_zero": options.map_zero and 1,
        "precise_mapping": str(int(options.precise)),
        "tck_source": tracks.name,
        "twi_backtrack": options.backtrack and 1,
        "twi_contrast": options.contrast,
        "twi_dimensionality": kind if dixels is None else "dixel",
        "twi_tck_stat": options.stat_tck,
        "twi_template": isinstance(options.template, str | Path) and options.template,
        "twi_vox_stat": options.stat_vox,
        **{key: Path(path).name for key, path in paths.items() if isinstance(path, str | Path)},
    }
    texts = {key: as_entry(value) for key, value in sorted(entries.items()) if value}
    if dixels is not None:
        texts["dw_scheme"] = "\n".join(f"{x:.10g},{y:.10g},{z:.10g},1" for x, y, z in dixels)
    return texts


def _header(ctx: Context, template: Any) -> Header:
    if isinstance(template, Image):
        return template.header.aligned()
    return ctx.open_header(template, exact=True)


def _dixels(ctx: Context, given: Any) -> np.ndarray:
    if np.ndim(given) == 2:
        return given / np.linalg.norm(given, axis=1, keepdims=True)
    if not str(given).isdecimal() or Path(ctx.locate(str(given))).is_file():
        return mrplug.read_directions(ctx, given)
    if not 1 <= int(given) <= MOST_DIXELS:
        raise MrplugError(f"-dixel takes a file, or a number of directions up to {MOST_DIXELS:,}")
    return mrplug.spread_directions(int(given))


def _profile(ctx: Context, options: MapOptions) -> Profile | None:
    if options.image is None:
        return curvatures if options.contrast == "curvature" else None
    image = options.image if isinstance(options.image, Image) else ctx.open_image(options.image)
    return mapping.profiles.image_profile(ctx, image, is_fod=options.contrast == "fod_amp")


def _per_streamline(ctx: Context, tracks: Tractogram, given: Any, *, weights: bool) -> Any:
    """From a file or, in Python, from an array."""
    if given is None:
        return None
    if not isinstance(given, str | Path):
        values = np.asarray(given, float).ravel()
        if len(values) != len(tracks) or (weights and not np.isfinite(values).all()):
            raise MrplugError(f"{tracks.name} needs {len(tracks)} finite values, one a streamline")
        return values
    if weights:
        return mrplug.read_weights(ctx, Path(given), tracks)
    return mrplug.read_per_streamline(ctx, Path(given), tracks, lambda names: []).values
