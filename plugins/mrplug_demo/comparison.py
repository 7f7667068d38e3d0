"""The long commands on two devices, timed and compared."""

import platform
import shutil
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

import mrplug
from mrplug import Context
from mrplug.testing import make_cohort


def _image_difference(ours: Path, theirs: Path) -> float:
    one, other = (np.nan_to_num(mrplug.load_image(path).data) for path in (ours, theirs))
    return float(abs(one - other).max() / abs(other).max())


def _warp_difference(ours: Path, theirs: Path) -> float:
    one, other = (mrplug.load_image(path).data for path in (ours, theirs))
    return float(np.nanmean(np.linalg.norm(one - other, axis=3)))


def _length_difference(ours: Path, theirs: Path) -> float:
    """Rounding sends a probabilistic streamline another way, so only the samples can agree."""
    one, other = (np.mean(list(map(len, mrplug.load_tractogram(p)))) for p in (ours, theirs))
    return float(abs(one / other - 1))


def _number_difference(ours: Path, theirs: Path) -> float:
    one, other = (np.loadtxt(path) for path in (ours, theirs))
    return float(abs(one - other).mean() / abs(other).mean())


class Trial(NamedTuple):
    """In `line`, IN is the folder of inputs and OUT that of the run. The CPU's `result` then
    becomes an input, so that both devices start each trial from the same files."""

    line: str
    result: str
    difference: Callable[[Path, Path], float]
    allowed: float


SCAN = "IN/dwi.mif -mask IN/mask.mif"
TISSUES = "IN/wm.txt OUT/fod.mif IN/gm.txt OUT/gm.mif IN/csf.txt OUT/csf.mif"
TRIALS = (
    Trial(f"dwi2tensor {SCAN} OUT/dt.mif", "dt.mif", _image_difference, 1e-4),
    Trial(f"dwi2fod msmt_csd {SCAN} {TISSUES}", "fod.mif", _image_difference, 1e-3),
    Trial(
        "tckgen IN/fod.mif OUT/tracks.tck -seed_image IN/mask.mif -select COUNT -random_seed 1",
        "tracks.tck",
        _length_difference,
        0.1,
    ),
    Trial("tcksift2 IN/tracks.tck IN/fod.mif OUT/w.txt", "w.txt", _number_difference, 0.05),
    Trial(
        "mrregister IN/moving.mif IN/fixed.mif -mask2 IN/mask.mif -nl_warp OUT/warp.mif OUT/b.mif",
        "warp.mif",
        _warp_difference,
        0.5,
    ),
    Trial(
        "mrtransform IN/moving.mif OUT/moved.mif -warp IN/warp.mif -reorient_fod yes",
        "moved.mif",
        _image_difference,
        1e-3,
    ),
)


def compare_devices(ctx: Context, voxel: float, streamlines: int) -> list[str]:
    """Print the table, and return the commands whose results disagree."""
    accelerated = ctx.platform != "cpu"
    ctx.print(
        f"mrplug {mrplug.__version__}, JAX {jax.__version__}, Python {platform.python_version()}, "
        f"{platform.machine()} with {ctx.threads} threads; accelerator: "
        f"{jax.devices()[0].device_kind if accelerated else 'none'}; voxels of {voxel:g} mm, "
        f"{streamlines:,} streamlines\n"
    )
    headings = ["Command", "CPU s", "CPU first run s"]
    headings += ["Accelerator s", "First run s", "Gain", "Difference", "Agree"] * accelerated
    ctx.print(f"| {' | '.join(headings)} |\n|---|{'--:|' * (len(headings) - 1)}")
    wrong = []
    with tempfile.TemporaryDirectory(prefix="mrplug-bench-") as scratch:
        inputs, cpu, other = (Path(scratch, name) for name in ("in", "cpu", "accelerator"))
        _write_inputs(ctx, inputs, voxel)
        for trial in TRIALS:
            line = trial.line.replace("COUNT", str(streamlines))
            first, seconds = _time(ctx, line, inputs, cpu, "cpu")
            cells = [line.split()[0], f"{seconds:.2f}", f"{first:.1f}"]
            if accelerated:
                first, theirs = _time(ctx, line, inputs, other, "auto")
                difference = trial.difference(other / trial.result, cpu / trial.result)
                agree = difference <= trial.allowed
                cells += [f"{theirs:.2f}", f"{first:.1f}", f"{seconds / theirs:.1f}x"]
                cells += [f"{difference:.0e}", "yes" if agree else "NO"]
                wrong += cells[:1] * (not agree)
            ctx.print(f"| {' | '.join(cells)} |")
            shutil.copy(cpu / trial.result, inputs)
    return wrong


def _write_inputs(ctx: Context, folder: Path, voxel: float) -> None:
    cohort = make_cohort(1, voxel)
    head, moving = cohort.anatomy, cohort.subjects[0].fod
    folder.mkdir()
    for name, image in {"dwi": head.dwi, "mask": head.mask, "fixed": head.fod}.items():
        mrplug.save_image(image, folder / f"{name}.mif")
    mrplug.save_image(moving, folder / "moving.mif")
    line = f"dwi2response dhollander {SCAN} OUT/wm.txt OUT/gm.txt OUT/csf.txt -erode 1"
    ctx.run(*_words(line, folder, folder), "-quiet", "-device", "cpu")


def _words(line: str, inputs: Path, outputs: Path) -> list[str | Path]:
    folders = {"IN": inputs, "OUT": outputs}
    parts = (word.partition("/") for word in line.split())
    return [folders[first] / name if name else first for first, _, name in parts]


def _time(ctx: Context, line: str, inputs: Path, outputs: Path, device: str) -> list[float]:
    outputs.mkdir(exist_ok=True)
    times = []
    for _ in range(2):
        started = time.perf_counter()
        ctx.run(*_words(line, inputs, outputs), "-quiet", "-force", "-device", device)
        times.append(time.perf_counter() - started)
    return times
