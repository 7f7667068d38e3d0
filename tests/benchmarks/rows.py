"""What is timed. A word that starts with @ is an input, and OUT is the folder of outputs."""

from collections.abc import Callable
from dataclasses import dataclass

from tests.benchmarks import agreement, fibres

SAME = "the same command line"


@dataclass(frozen=True)
class Row:
    """`must` and `aim` are ratios to the peer; `limit` and `megabytes` must not be exceeded.

    A `long` row is timed once. The output named by `keep` becomes an input of later rows.
    `needs` names an input that only the check reads. A `warm` row is timed as a step of a script
    under `exec`, and `margin` is the seconds that it may take beyond its peer.
    """

    name: str
    command: str
    check: Callable | None = None
    must: float | None = None
    aim: float | None = None
    peer: str | None = SAME
    limit: float | None = None
    megabytes: float | None = None
    long: bool = False
    keep: str | None = None
    needs: str | None = None
    warm: bool = False
    margin: float | None = None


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
TISSUES = "@wm.txt OUT/wm.mif @gm.txt OUT/gm.mif @csf.txt OUT/csf.mif"
SPHERE = "-directions @directions.txt"
TRACK = "tckgen @head_wm.mif OUT/tracks.tck -seed_image @head_mask.mif -select 20000"
ACT = "tckgen @head_wm.mif OUT/tracks.tck -seed_gmwmi @head_gmwmi.mif -select 20000"
SIFT = "tcksift2 @head_tracks.tck @head_wm.mif OUT/weights.txt -act @head_5tt.mif"
SIFT += " -out_mu OUT/mu.txt"
SCRIPT = "exec bash HERE/script.sh @{0}.mif @{0}_mask.mif OUT"
close = agreement.images(1e-5)


def gzipped(command):
    return command.replace("dwi.nii", "dwi.nii.gz").replace(".nii -grad", ".nii.gz -grad")


def on_slab(command):
    return command.replace("@", "@slab_").replace("slab_grad", "grad")


def tenfold(command):
    return command.replace("million", "tenmillion")


ROWS = [
    Row(
        "Scan to normalised FODs",
        "exec bash HERE/fods.sh @head.mif OUT",
        fibres.fods,
        7,
        20,
    ),
    Row(
        "FODs to a weighted connectome",
        "exec bash HERE/connectome.sh @head_wm.mif @head_5tt.mif @head_nodes.mif OUT",
        fibres.connectomes,
    ),
    Row("dwi2mask", "dwi2mask @head.mif OUT/mask.mif", fibres.masks, aim=1),
    Row(
        "dwi2response dhollander",
        "dwi2response dhollander @head.mif OUT/wm.txt OUT/gm.txt OUT/csf.txt -mask @head_mask.mif",
        fibres.responses,
        3,
        8,
    ),
    Row(
        "dwi2fod csd",
        f"dwi2fod csd @head.mif @outer.txt OUT/fod.mif -mask @head_mask.mif {SPHERE}",
        fibres.coefficients,
        1.5,
        5,
    ),
    Row(
        "dwi2fod msmt_csd, every third slice",
        f"dwi2fod msmt_csd @third.mif {TISSUES} -mask @third_mask.mif {SPHERE}",
        fibres.coefficients,
        8,
        25,
    ),
    Row(
        "mtnormalise",
        "mtnormalise @head_wm.mif OUT/wm.mif @head_gm.mif OUT/gm.mif @head_csf.mif OUT/csf.mif"
        " -mask @head_mask.mif",
        agreement.images(1e-3),
        aim=1,
    ),
    Row("tckgen iFOD2", TRACK, fibres.lengths, 3, 10),
    Row("tckgen iFOD2, ACT", f"{ACT} -act @head_5tt.mif -backtrack", fibres.lengths, 9, 15),
    Row("tckgen SD_Stream", f"{TRACK} -algorithm SD_Stream", fibres.lengths, 1.5, 5),
    Row(
        "tckgen Tensor_Det",
        TRACK.replace("head_wm", "head") + " -algorithm Tensor_Det",
        fibres.lengths,
        1.5,
        5,
    ),
    Row(
        "tckgen iFOD2, a million",
        TRACK.replace("20000", "1000000").replace("OUT/tracks", "OUT/head_million"),
        peer=None,
        long=True,
        keep="head_million.tck",
    ),
    Row("tcksift2", SIFT, fibres.weights("head_tracks.tck"), 4, 15, needs="head_nodes.mif"),
    Row(
        "tcksift2, a million",
        SIFT.replace("head_tracks", "head_million"),
        fibres.weights("head_million.tck"),
        2,
        megabytes=2000,
        long=True,
        needs="head_nodes.mif",
    ),
    Row(
        "tcksample",
        "tcksample @million.tck @head_fa.mif OUT/fa.txt -stat_tck mean",
        fibres.samples,
        1,
        2,
    ),
    Row(
        "tckedit",
        "tckedit @million.tck OUT/kept.tck -include 0,0,0,30 -exclude 0,60,0,15 -minlength 40",
        agreement.tractograms,
        1,
        2,
    ),
    Row("Ten-step script under exec", SCRIPT.format("head"), fibres.script, 1.5),
    Row("The same on a clinical scan", SCRIPT.format("clinic"), fibres.script, 1),
    Row("tensor2metric, clinical scan", "tensor2metric @clinic_dt.mif -fa OUT/fa.mif", close),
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
    Row("connectome2tck, per edge", EDGES, agreement.tractograms, 20, 50),
    Row("connectome2tck, per node", f"{EDGES} -files per_node", agreement.tractograms, 8, 20),
    Row("connectome2tck -exemplars, 400 nodes", MEANS.format(400), agreement.exemplars, 20, 50),
    Row("tck2connectome", COUNTS, agreement.connectomes, 1, 2),
    Row("connectome2tck, per edge, ten million", tenfold(EDGES), peer=None),
    Row("tck2connectome, ten million", tenfold(COUNTS), peer=None),
    Row(
        "batch of 8, against a shell loop",
        f"batch {SUBJECTS} -run '{STEP}'",
        close,
        3.5,
        8,
        peer=f"sh -c 'for f in {SUBJECTS} ; do {LOOP} ; done'",
    ),
    Row("--help", "--help", peer=None, limit=0.3),
]
# A large row, a small one, and the most that the one may cost in times the other.
SCALING = [
    ("tckgen iFOD2, a million", "tckgen iFOD2", 50),
    ("connectome2tck, per edge, ten million", "connectome2tck, per edge", 12),
    ("tck2connectome, ten million", "tck2connectome", 12),
]
