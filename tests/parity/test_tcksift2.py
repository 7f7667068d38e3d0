"""MRtrix3 3.0.3 fits nothing with -nthreads 0, so it is given one thread."""

import shutil

import numpy as np
import pytest

import mrplug
from mrplug_connectome import assign_streamlines, connectome_matrix
from tests.running import run
from tests.truth import mrtrix

pytestmark = [pytest.mark.mrtrix, pytest.mark.reference]


@pytest.fixture(scope="module")
def real(reference, tmp_path_factory):
    """Real FODs, streamlines by MRtrix3, and a 5TT image and nodes on other grids."""
    folder = tmp_path_factory.mktemp("sift")
    fod, tracks = folder / "fod.mif", folder / "tracks.tck"
    crop = "-coord 0 3:11 -coord 1 3:11 -coord 2 1:9".split()  # noqa: SIM905
    mrtrix("mrconvert", reference / "inputs" / "tissue_wm.mif", *crop, fod)
    image = mrplug.load_image(fod)
    mrplug.save_image(
        mrplug.Image.from_array(image.data[..., 0] > 0.05, image.affine), folder / "s.mif"
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MRTRIX_RNG_SEED", "1")
        mrtrix(
            "tckgen", fod, tracks, "-seed_image", folder / "s.mif", "-select", 1500, "-nthreads", 0
        )
    affine = np.diag([1.3, 1.3, 1.3, 1])
    affine[:3, 3] = image.affine[:3] @ [4, 4, 4, 1] - 1.3 * 14.5
    x, y, z = np.indices((30, 30, 30)) - 14.5
    white = np.clip(9 - np.sqrt(x**2 + y**2 + z**2), 0, 1)
    shares = np.stack([(1 - white) * (x > 0), (1 - white) * (x < 0), white, 0 * x, 0 * x], axis=3)
    mrplug.save_image(mrplug.Image.from_array(np.float32(shares), affine), folder / "5tt.mif")
    nodes = 1 + (x > 0) + 2 * (y > 0) + 4 * (z > 0)
    mrplug.save_image(mrplug.Image.from_array(np.uint8(nodes), affine), folder / "nodes.mif")
    mrtrix("fod2fixel", fod, folder / "fixels", "-afd", "density.mif")
    return folder


def both(line):
    """The weights, mu and log of each program."""
    for side, call in (("ours", mrplug.run), ("theirs", mrtrix)):
        outputs = f"{side}.txt -out_mu {side}.mu -nthreads 1"
        call(
            "tcksift2",
            *f"{line} {outputs}".split(),
            *["-csv", f"{side}.csv"] * ("linear" not in line),
        )
    assert np.loadtxt("ours.mu") == pytest.approx(np.loadtxt("theirs.mu"), rel=0.02)
    return np.loadtxt("ours.txt"), np.loadtxt("theirs.txt")


def connectome(tracks, nodes, weights):
    pairs = assign_streamlines(mrplug.load_tractogram(tracks), mrplug.load_image(nodes))
    return connectome_matrix(pairs, weights=weights)


@pytest.mark.parametrize(
    "options",
    [
        "-act 5tt.mif -fd_scale_gm",
        "-no_dilate_lut -remove_untracked",
        "-no_dilate_lut -make_null_lobes",
        "-fd_thresh 0.15 -reg_tikhonov 0.01 -reg_tv 0.3",
        "-proc_mask s.mif -min_td_frac 0.3 -max_factor 3",
        "-linear -act 5tt.mif",
    ],
)
def test_options_on_real_fods(real, options):
    shutil.copytree(real, ".", dirs_exist_ok=True)
    weights = both(f"tracks.tck fod.mif {options}")
    ours, theirs = (connectome("tracks.tck", "nodes.mif", w)[np.triu_indices(8)] for w in weights)
    assert np.corrcoef(ours, theirs)[0, 1] > 0.99
    assert ours.sum() == pytest.approx(theirs.sum(), rel=0.05)
    if "linear" not in options:
        ours, theirs = (
            np.genfromtxt(f"{s}.csv", delimiter=",", names=True) for s in ("ours", "theirs")
        )
        assert ours.dtype.names == theirs.dtype.names
        assert ours["Cost_total"][0] == pytest.approx(theirs["Cost_total"][0], rel=0.03)


def test_the_fit_to_mrtrix3s_own_fixels_is_no_worse(real):
    """The judge uses nothing of mrplug's: short pieces of streamline go to the nearest fixel."""
    shutil.copytree(real, ".", dirs_exist_ok=True)
    weights = both("tracks.tck fod.mif")
    index = mrplug.load_image("fixels/index.mif")
    density = mrplug.load_image("fixels/density.mif").data.ravel()
    directions = mrplug.load_image("fixels/directions.mif").data.reshape(-1, 3)
    matrix = np.zeros((len(weights[0]), len(density)))
    inverse, shares = np.linalg.inv(index.affine), (np.arange(10)[:, None, None] + 0.5) / 10
    padded = np.pad(index.data, [(1, 1)] * 3 + [(0, 0)]).astype(int)
    for row, line in zip(matrix, mrplug.load_tractogram("tracks.tck")):
        steps = np.diff(line, axis=0)
        places = (line[:-1] + shares * steps).reshape(-1, 3) @ inverse[:3, :3].T + inverse[:3, 3]
        counts, firsts = padded[tuple(np.clip(np.rint(places) + 1, 0, 10).astype(int).T)].T
        steps = np.tile(steps, (10, 1))[counts > 0]
        choices = (firsts[:, None] + np.minimum(range(8), counts[:, None] - 1))[counts > 0]
        best = abs(np.einsum("pcx,px->pc", directions[choices], steps)).argmax(axis=1)
        np.add.at(row, choices[range(len(best)), best], np.linalg.norm(steps, axis=1) / 10)
    mu = density.sum() / matrix.sum()
    ours, theirs = (((mu * w @ matrix - density) ** 2).sum() for w in weights)
    assert ours <= theirs


def test_two_bundles_of_equal_density(reference):
    folder = reference / "inputs"
    for name in ("tracks.tck", "bundles_fod.mif", "bundles_5tt.mif"):
        shutil.copy(folder / name, name)
    weights = both("tracks.tck bundles_fod.mif -act bundles_5tt.mif")
    assert np.corrcoef(weights)[0, 1] > 0.999
    counts, sums = [], []
    for name in ("lower", "upper"):
        weighted = "-tck_weights_in ours.txt -tck_weights_out w.txt -force"
        run(f"tckedit tracks.tck one.tck {weighted} -include", folder / f"bundles_{name}.mif")
        counts.append(len(np.loadtxt("w.txt")))
        sums.append(np.loadtxt("w.txt").sum())
    assert max(counts) > 1.5 * min(counts)
    assert sums[0] == pytest.approx(sums[1], rel=0.03)
