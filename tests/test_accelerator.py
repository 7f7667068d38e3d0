"""The way that commands take on an accelerator, run on the CPU.

Nothing here has a GPU. So the long commands are told that the CPU is one, their results are
compared and their traffic is counted, and every kernel is lowered for CUDA.
"""

import ast
import re
import shutil
import sys
from collections import Counter
from contextlib import chdir, contextmanager
from pathlib import Path

import jax
import numpy as np
import pytest

import mrplug
from mrplug.compute import blocks, devices
from mrplug.compute.fingerprint import fingerprint
from mrplug.compute.plan import make_plan
from mrplug.compute.program import Program
from mrplug.testing import make_cohort
from mrplug_space.resampling import scattered
from tests.running import run

ROOT = Path(__file__).parents[1]
SCAN = "dwi.mif -mask mask.mif"
SEEDS = "-seed_image mask.mif -select 100 -random_seed 1"
QUICK = "-type affine_nonlinear -affine_scale 1 -nl_scale 1 -affine_lmax 2 -nl_lmax 2"
STUDY = "fixels files.txt design.txt contrast.txt matrix"
# Each command, with its result and how far that may differ, as a share of its largest value.
LONG = [
    (f"dwi2tensor {SCAN} OUT/dt.mif", "dt.mif", 1e-5),
    (f"dwi2response tournier {SCAN} OUT/wm.txt -number 50 -max_iters 2", "wm.txt", 1e-4),
    (f"dwi2fod msmt_csd {SCAN} wm.txt OUT/wm.mif -shells 2000", "wm.mif", 1e-4),
    ("tckgen fod.mif OUT/t.tck -seed_image mask.mif -select 3000 -random_seed 1", "t.tck", 0),
    ("tcksift2 t.tck fod.mif OUT/w.txt -act 5tt.mif", "w.txt", 1e-2),
    ("tcksift t.tck fod.mif OUT/s.tck -term_number 2000 -out_mu OUT/mu.txt", "mu.txt", 1e-2),
    (f"mrregister fods/0.mif fod.mif {QUICK} -nl_warp OUT/warp.mif OUT/back.mif", "warp.mif", 1e-3),
    ("mrtransform fods/0.mif OUT/moved.mif -warp warp.mif -reorient_fod yes", "moved.mif", 1e-5),
    (f"population_template fods OUT/mean.mif {QUICK}", "mean.mif", 1e-2),
    ("fod2fixel fod.mif OUT/fixels -afd fd.mif", "fixels/fd.mif", 1e-5),
    ("fixelconnectivity fixels t.tck OUT/matrix", "matrix/values.mif", 1e-6),
    (f"fixelcfestats {STUDY} OUT/s -nshuffles 200 -random_seed 1", "s/null_dist.txt", 1e-3),
]
# The most calls that each may make, and the most megabytes that it may send with them. These are
# about half as much again as today's.
TRAFFIC = {
    "dwi2tensor": (5, 26),
    "dwi2response": (6, 4),
    "dwi2fod": (2, 12),
    "tckgen": (9, 15),
    "tcksift2": (150, 32),
    "tcksift": (24, 32),
    "mrregister": (54, 19),
    "mrtransform": (2, 6),
    "population_template": (48, 32),
    "fod2fixel": (2, 3),
    "fixelconnectivity": (14, 22),
    "fixelcfestats": (39, 11),
}
SHORT = f"""
dwi2tensor {SCAN} dt2.mif -dkt dkt.mif -constrain -iter 0
tensor2metric dt2.mif -dkt dkt.mif -mk mk.mif -rk rk.mif -vector v.mif
dwigradcheck {SCAN}
amp2sh dwi.mif sh.mif -shells 2000 -rician 20
sh2amp sh.mif directions.txt amp.mif
sh2peaks fod.mif peaks.mif
sh2power fod.mif power.mif
fod2dec fod.mif dec.mif
fod2dec fod.mif cut.mif -threshold 0.1
mrconvert fod.mif -coord 3 0 zero.mif
sh2peaks zero.mif none.mif
fod2fixel fod.mif refined -peak_amp peak.mif
mrgrid 5tt.mif regrid fine.mif -scale 2 -interp nearest
tcksift2 t.tck fod.mif fewer.txt -act fine.mif -min_factor 0.9 -max_iters 3 -min_iters 1
tckmap t.tck precise.mif -template mask.mif -precise
tckmap t.tck amplitude.mif -template mask.mif -contrast fod_amp -image fod.mif
mrtransform mask.mif -warp warp.mif pulled.mif
dwi2response msmt_5tt dwi.mif fine.mif r1.txt r2.txt r3.txt -mask mask.mif -pvf 0.3 -wm_algo fa
dwi2response dhollander {SCAN} d1.txt d2.txt d3.txt -erode 0 -gm 20 -sfwm 5
peaksconvert peaks.mif angles.mif -out_format spherical
tensorconvert dt.mif turned_dt.nii -out_reference fsl
shconvert sh.mif turned_sh.nii -out_reference fsl
peaksvalidate peaks.mif
peaks2amp peaks.mif lengths.mif
dwi2fod csd {SCAN} wm.txt csd.mif -shells 2000
5tt2gmwmi 5tt.mif border.mif
tck2connectome t.tck nodes.mif c.csv -scale_length -out_assignments a.txt
connectome2tck t.tck a.txt means.tck -files single -exemplars nodes.mif
tckgen fod.mif t1.tck -algorithm iFOD1 {SEEDS}
tckgen fod.mif t2.tck -algorithm SD_Stream -act 5tt.mif -seed_gmwmi border.mif -select 100
tckgen dwi.mif t3.tck -algorithm Tensor_Prob {SEEDS}
tckgen dwi.mif t4.tck -algorithm Tensor_Det {SEEDS}
tckgen peaks.mif t5.tck -algorithm FACT {SEEDS}
tcksample t.tck power.mif values.txt -stat_tck mean
warpinvert warp.mif inverse.mif
batch dwi.mif -table table.tsv -run dwi2tensor_{{in}}_dt3.mif_-mask_mask.mif
"""


def kernel_sites():
    """Each place in the product's functions that makes a Kernel, as its file and its lines."""
    for path in (*ROOT.glob("mrplug/**/*.py"), *ROOT.glob("plugins/**/*.py")):
        bodies = [n for n in ast.parse(path.read_text()).body if hasattr(n, "body")]
        for node in (node for body in bodies for node in ast.walk(body)):
            if isinstance(node, ast.Call) and re.search(r"\bKernel$", ast.unparse(node.func)):
                yield str(path), range(node.lineno, node.end_lineno + 1)


class Record:
    def __init__(self):
        self.plans, self.places, self.traffic = {}, set(), Counter()


@pytest.fixture(scope="module")
def record(tmp_path_factory):
    """Works in one folder of inputs, and notes every kernel that is made, planned or called."""
    found, construct, on_device = Record(), mrplug.Kernel.__init__, Program.on_device

    def made(kernel, *values, **named):
        construct(kernel, *values, **named)
        found.places.add((sys._getframe(1).f_code.co_filename, sys._getframe(1).f_lineno))

    def planned(kernel, inputs, mapped, wanted, narrow):
        stage, plans = kernel, [(whole := make_plan(kernel, inputs, mapped, wanted, narrow))[0]]
        while stage := stage.fallback:
            specs = [(shape, "float64" if stage.float64 else "float32") for shape, _ in inputs]
            plans.append(make_plan(stage, specs, not stage.broadcasts, wanted)[0])
        for plan in plans:
            kinds = str(jax.tree.structure(plan.constants))
            found.plans.setdefault((plan.function, plan.float64, kinds), plan)
        return whole

    def called(program, *inputs):
        sent = sum(array.nbytes for array in inputs if isinstance(array, np.ndarray))
        found.traffic.update(calls=1, megabytes=sent / 1e6)
        return on_device(program, *inputs)

    found.folder = tmp_path_factory.mktemp("accelerator")
    with pytest.MonkeyPatch.context() as patch, chdir(found.folder):
        patch.setattr(mrplug.Kernel, "__init__", made)
        patch.setattr(blocks, "make_plan", planned)
        patch.setattr(Program, "on_device", called)
        write_inputs()
        yield found


def write_inputs():
    cohort = make_cohort(2, 8)
    head = cohort.anatomy
    Path("fods").mkdir()
    images = {"dwi": head.dwi, "mask": head.mask, "fod": head.fod, "5tt": head.tissues}
    images |= {"nodes": head.nodes} | {f"fods/{k}": s.fod for k, s in enumerate(cohort.subjects)}
    for name, image in images.items():
        mrplug.save_image(image, f"{name}.mif")
    np.savetxt("directions.txt", mrplug.spread_directions(30))


def write_subjects():
    fixels, random = mrplug.load_fixels("fixels"), np.random.default_rng(0)
    with mrplug.library_context(force=True) as ctx:
        for k in range(12):
            mrplug.write_fixel_data(ctx, f"fixels/{k}.mif", fixels, random.random(len(fixels)))
    Path("files.txt").write_text("".join(f"{k}.mif\n" for k in range(12)))
    np.savetxt("design.txt", [[1, k % 2] for k in range(12)])
    np.savetxt("contrast.txt", [[0, 1]])


@contextmanager
def as_accelerator():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(devices, "platform_of", lambda device: "gpu")
        yield


def values(path):
    if path.suffix == ".tck":
        return np.concatenate(list(mrplug.load_tractogram(path)))
    return np.loadtxt(path) if path.suffix == ".txt" else mrplug.load_image(path).data


@pytest.mark.parametrize("case", LONG, ids=lambda case: case[0].split()[0])
def test_a_long_command(record, case):
    """Each case takes its inputs from those before it."""
    line, result, tolerance = case
    most_calls, most_megabytes = TRAFFIC[line.split()[0]]
    with chdir(record.folder):
        if line.startswith("fixelcfestats"):
            write_subjects()
        run(line.replace("OUT/", ""), "-quiet")
        shutil.rmtree("gpu", ignore_errors=True)
        Path("gpu").mkdir()
        record.traffic.clear()
        with as_accelerator():
            run(line.replace("OUT/", "gpu/"), "-quiet", "-nthreads", 2)
        expected, found = values(Path(result)), values(Path("gpu", result))
    np.testing.assert_allclose(found, expected, 0, tolerance * np.nanmax(abs(expected)))
    assert 0 < record.traffic["calls"] <= most_calls
    assert record.traffic["megabytes"] <= most_megabytes


def test_every_kernel_lowers_for_cuda_at_full_precision(record, monkeypatch):
    monkeypatch.setattr(scattered, "JAX_START", 0)
    with chdir(record.folder):
        for line in SHORT.strip().splitlines():
            words = line.split()
            words[-1:] = [words[-1].replace("_", " ")] if words[0] == "batch" else words[-1:]
            mrplug.run(*words, "-quiet")
    unreached = [
        f"{path}:{lines[0]}"
        for path, lines in kernel_sites()
        if not any((path, line) in record.places for line in lines)
    ]
    for plan in record.plans.values():
        text = plan.lower(platform="cuda").as_text()
        assert fingerprint(plan), plan.function
        assert "custom_call" not in text, plan.function
        assert all("HIGHEST" in product for product in re.findall(r"dot_general.*", text))
    assert not unreached, "\n".join(unreached)
