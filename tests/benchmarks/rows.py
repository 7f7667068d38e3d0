"""What is timed. A word that starts with @ is an input, and OUT is the folder of outputs."""

from collections.abc import Callable
from dataclasses import dataclass

from tests.benchmarks import agreement

SAME = "the same command line"


@dataclass(frozen=True)
class Row:
    """`must` and `aim` are ratios to the peer; `limit` is a time that must not be exceeded."""

    name: str
    command: str
    check: Callable | None = None
    must: float | None = None
    aim: float | None = None
    peer: str | None = SAME
    limit: float | None = None
    uses_jax: bool = True


TENSOR = "dwi2tensor @dwi.nii OUT/dt.nii -grad @grad.b"
MASKED = f"{TENSOR} -mask @mask.nii"
SLAB = "dwi2tensor @slab_dwi.nii OUT/dt.nii -grad @grad.b -mask @slab_mask.nii -constrain"
SH = "amp2sh @dwi.nii OUT/sh.nii -grad @grad.b -shells 2000"
RICIAN = f"{SH} -rician @noise.nii"
PEAKS = "sh2peaks @fod.nii OUT/peaks.nii -mask @mask.nii"
EDGES = "connectome2tck @million.tck @assigned_million_84.txt OUT/edge-"
MEANS = "connectome2tck @million.tck @assigned_million_{0}.txt OUT/means.tck -files single"
MEANS += " -exemplars @nodes{0}.nii"
COUNTS = "tck2connectome @million.tck @nodes84.nii OUT/counts.csv"
SUBJECTS = " ".join(f"@subject{k}.nii" for k in range(8))
STEP = "dwi2tensor {in} OUT/{stem}.nii -grad @grad.b -mask @mask.nii"
LOOP = STEP.replace("{in}", "$f").replace("{stem}.nii", "$f")
close = agreement.images(1e-5)


def gzipped(command):
    return command.replace("dwi.nii", "dwi.nii.gz").replace(".nii -grad", ".nii.gz -grad")


def on_slab(command):
    return command.replace("@", "@slab_").replace("slab_grad", "grad")


def tenfold(command):
    return command.replace("million", "tenmillion")


ROWS = [
    Row("dwi2tensor", TENSOR, close, 2.5, 6),
    Row("dwi2tensor, mask, gzip", gzipped(MASKED), close, 2, 4),
    Row("dwi2tensor, mask", MASKED, close),
    Row(
        "dwi2tensor, mask, against DIPY",
        MASKED,
        agreement.like_dipy,
        peer="PYTHON HERE/dipy_tensor.py @dwi.nii @grad.b @mask.nii OUT/dt.nii",
    ),
    Row("dwi2tensor -dkt, mask", f"{MASKED} -dkt OUT/dkt.nii", agreement.images(1e-4), 1.5, 4),
    Row("dwi2tensor, HCP size", "dwi2tensor @hcp.nii OUT/dt.nii -grad @hcp.b", close),
    Row("dwi2tensor, tiny scan", TENSOR.replace("@dwi", "@tiny"), close),
    Row("dwi2tensor -constrain, slab", SLAB, agreement.constrained, peer=None),
    Row("the same with -dkt", f"{SLAB} -dkt OUT/dkt.nii", agreement.constrained, peer=None),
    Row(
        "tensor2metric",
        "tensor2metric @dt.nii -fa OUT/fa.nii -adc OUT/md.nii -rd OUT/rd.nii",
        close,
    ),
    Row("amp2sh", SH, close, 1.5, 3),
    Row("amp2sh, gzip", gzipped(SH), close, 4, 7),
    Row("amp2sh -rician, slab", on_slab(RICIAN), agreement.rician, 2),
    Row("amp2sh -rician, scan", RICIAN, aim=20),
    Row("sh2peaks, slab", on_slab(PEAKS), agreement.peaks, 8),
    Row("sh2peaks, scan", PEAKS, agreement.peaks, aim=50),
    Row(
        "peaksconvert",
        "peaksconvert @peaks.nii OUT/angles.nii -out_format spherical",
        agreement.spherical,
        peer=None,
    ),
    Row("peaksvalidate", "peaksvalidate @peaks.nii", peer=None),
    Row("connectome2tck, per edge", EDGES, agreement.tractograms, 20, 50, uses_jax=False),
    Row(
        "connectome2tck, per node",
        f"{EDGES} -files per_node",
        agreement.tractograms,
        8,
        20,
        uses_jax=False,
    ),
    Row("connectome2tck -exemplars, 400 nodes", MEANS.format(400), agreement.exemplars, 20, 50),
    Row("tck2connectome", COUNTS, agreement.connectomes, 1, 2, uses_jax=False),
    Row("connectome2tck, per edge, ten million", tenfold(EDGES), peer=None, uses_jax=False),
    Row("tck2connectome, ten million", tenfold(COUNTS), peer=None, uses_jax=False),
    Row(
        "batch of 8, against a shell loop",
        f"batch {SUBJECTS} -run '{STEP}'",
        close,
        3.5,
        8,
        peer=f"sh -c 'for f in {SUBJECTS} ; do {LOOP} ; done'",
    ),
    Row("--help", "--help", peer=None, limit=0.3, uses_jax=False),
]
