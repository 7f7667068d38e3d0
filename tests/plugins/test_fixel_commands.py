"""The fixel commands against plain float64 NumPy, on an oblique grid."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csr_array
from scipy.spatial.transform import Rotation

import mrplug
from mrplug import Fixels, Image, Tractogram
from mrplug_fixels import read_connectivity
from mrplug_fixels.matrix import files as matrix_files
from mrplug_fixels.matrix import product
from tests.plugins.test_tcksift2 import AXES, SHAPE, Lattice, lobe, scanner, straight
from tests.running import refused, run
from tests.truth import OBLIQUE, harmonics, stored_as, unit


def save(folder, fixels, **data):
    with mrplug.library_context() as ctx:
        mrplug.write_fixels(ctx, folder, fixels)
        for name, values in data.items():
            mrplug.write_fixel_data(ctx, Path(folder, f"{name}.mif"), fixels, values)


def values_of(path):
    return mrplug.load_image(path).data[:, 0, 0]


def make_fixels(counts, directions):
    header = mrplug.make_header(SHAPE, np.dtype("f4"), OBLIQUE)
    offsets = np.cumsum(counts).reshape(SHAPE) - counts
    return Fixels(header, counts, offsets, np.float32(directions))


def scattered(seed):
    random = np.random.default_rng(seed)
    counts = random.integers(0, 4, SHAPE)
    return make_fixels(counts, unit(random.normal(size=(counts.sum(), 3))))


def in_voxel(fixels, voxel):
    return np.arange(fixels.counts[voxel]) + fixels.offsets[voxel]


@pytest.fixture
def fixels():
    """The folder "in", with signed values in a.mif and weights in w.mif."""
    made, random = scattered(0), np.random.default_rng(1)
    save("in", made, a=random.normal(size=len(made)), w=random.uniform(0.1, 1, len(made)))
    return made


@pytest.fixture
def crossed():
    """The folder "in" with two fixels in each voxel, and which streamlines visit which."""
    lattice = Lattice((3, 2), np.random.default_rng(2), partial=True)
    made = make_fixels(np.full(SHAPE, 2), np.tile(AXES[:2], (np.prod(SHAPE), 1)))
    # An end that barely enters a voxel is within the tolerance of the search for walls.
    clear = ~((lattice.matrix > 0) & (lattice.matrix < 0.05)).any(axis=1)
    lines = [line for line, kept in zip(lattice.lines, clear) if kept]
    mrplug.save_tractogram(Tractogram.from_streamlines(lines, {"step_size": "1.5"}), "t.tck")
    save("in", made, a=np.random.default_rng(3).uniform(size=len(made)))
    return made, (lattice.matrix[clear] > 0).astype(float)


def matrix_of(folder, fixels):
    with mrplug.library_context() as ctx:
        found = read_connectivity(ctx, folder, fixels)
        matrix = csr_array((found.values, found.columns, found.starts), (len(found),) * 2)
    assert matrix.has_canonical_format
    return matrix.toarray()


def fod_of(*voxels):
    mrplug.save_image(Image.from_array(np.float32(voxels)[:, None, None], OBLIQUE), "fod.mif")


@pytest.mark.parametrize("codes", ["RAS", "SLP"])
def test_fod2fixel_finds_each_lobe(codes):
    random = np.random.default_rng(4)
    pairs = Rotation.random(np.prod(SHAPE), rng=random).as_matrix()[:, :2]
    sizes = random.uniform([0.9, 0.3], [1.2, 0.7], (len(pairs), 2))
    series = np.array([size @ [*map(lobe, pair)] for size, pair in zip(sizes, pairs)])
    stored_as(np.float32(series.reshape(*SHAPE, -1)), codes).to_filename("fod.nii")
    stored_as(np.uint8(np.indices(SHAPE)[0] > 0), "PIR").to_filename("mask.nii")
    run("fod2fixel fod.nii mean -afd fd.mif -mask mask.nii")
    run("fod2fixel fod.nii top -peak_amp p.mif -disp d.mif -afd fd.mif -dirpeak -maxnum 1 -nii")
    found, tops = mrplug.load_fixels("mean"), mrplug.load_fixels("top")
    assert (found.counts[1:] == 2).all() and not found.counts[0].any()
    assert (np.diff(np.ravel_multi_index(found.voxels.T, SHAPE, order="F")) >= 0).all()
    own = np.ravel_multi_index(found.voxels.T, SHAPE), np.arange(len(found)) % 2
    np.testing.assert_allclose(values_of("mean/fd.mif"), sizes[own], atol=0.03)
    assert abs((found.directions * pairs[own]).sum(axis=1)).min() > np.cos(np.radians(1.5))
    assert Path("top/index.nii").exists() and (tops.counts == 1).all()
    rows = series[np.ravel_multi_index(tops.voxels.T, SHAPE)]
    peaks = (harmonics(tops.directions, 8) * rows).sum(axis=1)
    np.testing.assert_allclose(values_of("top/p.mif"), peaks, rtol=1e-5)
    for shift in 0.003 * np.vstack([np.eye(3), -np.eye(3)]):
        assert ((harmonics(tops.directions + shift, 8) * rows).sum(axis=1) < peaks + 1e-6).all()
    np.testing.assert_allclose(values_of("top/d.mif"), values_of("top/fd.mif") / peaks, rtol=1e-5)


def test_fod2fixel_thresholds_and_merging():
    arc = np.array([[np.cos(a), np.sin(a), 0] for a in np.radians(np.arange(61))])
    fod_of(lobe(arc[0]) + 0.9 * lobe(arc[60]), lobe([0, 0, 1]) + 0.06 * lobe([1, 0, 0]))
    along = harmonics(arc, 8) @ (lobe(arc[0]) + 0.9 * lobe(arc[60]))
    ratio = along[20:45].min() / along[45:].max()

    def counts(options):
        run(f"fod2fixel fod.mif out -afd fd.mif -force {options}")
        return list(mrplug.load_fixels("out").counts.ravel())

    assert counts("") == counts(f"-fmls_lobe_merge_ratio {ratio + 0.03}") == [2, 1]
    total = values_of("out/fd.mif")[:2].sum()
    assert counts(f"-fmls_lobe_merge_ratio {ratio - 0.03}") == [1, 1]
    assert values_of("out/fd.mif")[0] == pytest.approx(total, rel=1e-3)
    assert abs(mrplug.load_fixels("out").directions[0] @ arc[28]) > 0.999
    assert counts("-fmls_peak_value 0.03") == [2, 2]
    assert counts("-fmls_peak_value 0.03 -fmls_integral 0.2") == [2, 1]
    assert counts("-fmls_no_thresholds")[1] >= 2
    assert "other fixels" in refused("fod2fixel fod.mif out -afd other.mif -force")


@settings(max_examples=8)
@given(st.integers(0, 2**32))
def test_fixelreorient_undoes_the_jacobian(tmp_path_factory, seed):
    folder, made = tmp_path_factory.mktemp("turned"), scattered(seed)
    save(folder / "in", made, a=np.arange(len(made)))
    matrix = Rotation.random(rng=seed).as_matrix() @ [[1.3, 0.2, 0], [0, 0.8, 0], [0.3, 0, 1]]
    field = scanner(np.moveaxis(np.indices(SHAPE), 0, -1)) @ matrix.T
    stored_as(field, "PSL").to_filename(folder / "warp.nii")
    run("fixelreorient", folder / "in", folder / "warp.nii", folder / "out")
    run("fixelreorient -force", folder / "in", folder / "warp.nii", folder / "in")
    for name in ("in", "out"):
        wanted = unit(np.linalg.solve(matrix, made.directions.T).T)
        np.testing.assert_allclose(mrplug.load_fixels(folder / name).directions, wanted, atol=1e-5)
        assert list(values_of(folder / name / "a.mif")) == list(range(len(made)))


def test_fixelcorrespondence(fixels):
    save("template", template := scattered(5))
    run("fixelcorrespondence in/a.mif template out s.mif -angle 50")
    wanted, values = np.zeros(len(template)), values_of("in/a.mif")
    for number, voxel in enumerate(template.voxels):
        own = in_voxel(fixels, tuple(voxel))
        cosines = abs(fixels.directions[own] @ template.directions[number])
        if cosines.max(initial=0) > np.cos(np.radians(50)):
            wanted[number] = values[own[cosines.argmax()]]
    assert np.array_equal(values_of("out/s.mif"), wanted)
    assert np.array_equal(mrplug.load_fixels("out").directions, template.directions)


def test_fixelcrop_and_voxel2fixel(fixels):
    image = np.random.default_rng(6).uniform(size=SHAPE).astype("f4")
    stored_as(image, "ILA").to_filename("v.nii")
    run("voxel2fixel v.nii in in v.mif")
    assert np.array_equal(values_of("in/v.mif"), image[tuple(fixels.voxels.T)])
    kept = values_of("in/a.mif") > 0
    save("masks", fixels, m=kept)
    run("fixelcrop in masks/m.mif out")

    def rows(folder):
        found = mrplug.load_fixels(folder)
        data = [values_of(f"{folder}/{name}.mif") for name in "awv"]
        return np.column_stack([found.voxels, found.directions, *data])

    assert sorted(map(tuple, rows("out"))) == sorted(map(tuple, rows("in")[kept]))


def colour(a, w, d):
    return unit(a * w @ abs(d))


SUMMARIES = {
    "mean": lambda a, w, d: a.mean(),
    "mean -weighted in/w.mif": lambda a, w, d: a @ w / w.sum(),
    "sum -number 2": lambda a, w, d: a[:2].sum(),
    "product": lambda a, w, d: a.prod(),
    "min": lambda a, w, d: a.min(),
    "max": lambda a, w, d: a.max(),
    "absmax": lambda a, w, d: abs(a).max(),
    "magmax": lambda a, w, d: a[abs(a).argmax()],
    "count": lambda a, w, d: len(a),
    "sf": lambda a, w, d: max(a.max(), 0) / a.sum(),
    "complexity": lambda a, w, d: len(a) > 1 and (1 - max(*a, 0) / a.sum()) / (1 - 1 / len(a)),
    "dec_unit -weighted in/w.mif": colour,
    "dec_scaled": lambda a, w, d: colour(a, 1, d) * a.sum(),
    "none -number 4 -fill nan": lambda a, w, d: [*a, *[np.nan] * (4 - len(a))],
}


@pytest.mark.parametrize("words", SUMMARIES)
def test_fixel2voxel(fixels, words):
    assert not run(f"fixel2voxel in/a.mif {words} out.mif").warnings
    found = mrplug.load_image("out.mif")
    np.testing.assert_allclose(found.affine, OBLIQUE, atol=1e-6)
    given = values_of("in/a.mif").astype(float), values_of("in/w.mif"), fixels.directions
    empty = np.nan if words[:3] in ("min", "max", "non") else 0
    for voxel in np.ndindex(SHAPE):
        own = in_voxel(fixels, voxel)
        wanted = SUMMARIES[words](*(array[own] for array in given)) if len(own) else empty
        np.testing.assert_allclose(found.data[voxel], wanted, rtol=1e-5, atol=1e-6)


def test_peaks_there_and_back(fixels):
    run("fixel2peaks in/w.mif p.nii -nan")
    peaks = mrplug.load_image("p.nii").data.reshape(*SHAPE, -1, 3)
    vectors = fixels.directions * values_of("in/w.mif")[:, None]
    np.testing.assert_allclose(peaks[np.isfinite(peaks[..., 0])], vectors, atol=1e-6)
    run("peaks2fixel p.nii back")
    run("fixel2peaks back/amplitudes.mif again.mif -nan")
    np.testing.assert_allclose(
        mrplug.load_image("again.mif").data.ravel(), peaks.ravel(), atol=1e-6
    )
    run("fixel2peaks in first.mif -number 1")
    run("peaks2fixel first.mif units")
    assert {path.name for path in Path("units").iterdir()} == {"index.mif", "directions.mif"}
    assert np.array_equal(mrplug.load_fixels("units").counts, fixels.counts > 0)


def test_fixel2sh_gives_each_lobe_its_integral(fixels):
    run("fixel2sh in/w.mif sh.mif -lmax 10")
    run("fixel2voxel in/w.mif sum sum.mif")
    series = mrplug.load_image("sh.mif").data
    np.testing.assert_allclose(series[..., 0] * 3.5449077, mrplug.load_image("sum.mif").data, 1e-5)
    axes = mrplug.spread_directions(300)
    tops = axes[(series[fixels.counts == 1] @ harmonics(axes, 10).T).argmax(axis=1)]
    assert abs((tops * fixels.directions[fixels.offsets[fixels.counts == 1]]).sum(1)).min() > 0.99


def test_streamlines_in_fixels(crossed):
    made, visits = crossed
    run("tck2fixel t.tck in in n.mif")
    assert np.array_equal(values_of("in/n.mif"), visits.sum(axis=0))
    there = straight(1, (2, 0, 1), -1.15, 6.05)
    lines = [np.vstack([there, there[-2::-1]]), straight(2, (1, 1, 0)), np.zeros((0, 3))]
    mrplug.save_tractogram(Tractogram.from_streamlines(lines), "few.tck")
    run("tck2fixel few.tck in in few.mif")
    own = made.offsets[2, :, 1] + 1
    assert np.array_equal(values_of("in/few.mif"), np.bincount(own, minlength=len(made)))
    run("fixel2tsf in/a.mif few.tck a.tsf")
    content = Path("a.tsf").read_bytes()
    found = np.frombuffer(content, "<f4", offset=int(content.split(b"file: . ")[1].split()[0]))
    places = np.rint(np.linspace(-1.15, 6.05, 13)).astype(int)
    one = np.append(values_of("in/a.mif")[own], [0, 0])[places]
    np.testing.assert_array_equal(found, [*one, *one[-2::-1], np.nan, *[0] * 13, np.nan, np.nan])


def test_fixelconnectivity(crossed, monkeypatch):
    made, visits = crossed
    shares = visits.T @ visits / np.maximum(visits.sum(axis=0), 1)[:, None]
    run("fixelconnectivity in t.tck whole -nthreads 1")
    np.testing.assert_allclose(matrix_of("whole", made), shares, rtol=1e-6)
    monkeypatch.setattr(product, "MOST_SORTED_PAIRS", 40)
    monkeypatch.setattr(product, "LEAST_SLICE", 50)
    save("masks", made, m=(mask := np.arange(len(made)) % 5 > 0))
    run("fixelconnectivity in t.tck part -threshold 0.4 -mask masks/m.mif -nthreads 3")
    wanted = shares * (shares >= 0.4) * np.outer(mask, mask)
    np.testing.assert_allclose(matrix_of("part", made), wanted, rtol=1e-6)


def test_smoothing(crossed, monkeypatch):
    made, values = crossed[0], values_of("in/a.mif")
    holed, mask = np.where(values < 0.2, np.nan, values), np.arange(len(made)) % 7 > 0
    save("in", made, b=np.column_stack([holed, 2 * values]))
    save("masks", made, m=mask)
    run("fixelconnectivity in t.tck matrix")
    monkeypatch.setattr(matrix_files.Connectivity.parts, "__defaults__", (100,))
    run("fixelfilter in smooth out -matrix matrix -fwhm 6 -minweight 0.02 -mask masks/m.mif")
    run("fixelfilter in/a.mif smooth alone.nii -matrix matrix")
    shares = matrix_of("matrix", made)
    squares = ((made.positions[:, None] - made.positions) ** 2).sum(axis=2)

    def smoothed(values, fwhm, least, mask):
        sigma = fwhm / np.sqrt(8 * np.log(2))
        weights = shares * np.exp(-squares / (2 * sigma**2)) / (sigma * np.sqrt(2 * np.pi))
        weights *= (weights >= least) & mask & np.isfinite(values)
        with np.errstate(invalid="ignore"):
            means = weights @ np.nan_to_num(values) / weights.sum(axis=1)
        return np.where(mask, np.where(shares.any(axis=1), means, values), np.nan)

    np.testing.assert_allclose(values_of("alone.nii"), smoothed(values, 10, 0.01, True), rtol=1e-4)
    found = [values_of("out/a.mif"), *mrplug.load_image("out/b.mif").data[..., 0].T]
    for result, source in zip(found, [values, holed, 2 * values], strict=True):
        np.testing.assert_allclose(result, smoothed(source, 6, 0.02, mask), rtol=1e-4)


def test_clusters(crossed):
    made = crossed[0]
    run("fixelconnectivity in t.tck matrix")
    options = "-threshold_value 0.3 -threshold_connectivity 0.9"
    run(f"fixelfilter in/a.mif connect in/c.mif -matrix matrix {options}")
    left, links = (
        set(np.flatnonzero(values_of("in/a.mif") >= 0.3)),
        matrix_of("matrix", made) >= 0.9,
    )
    clusters = []
    while left:
        left.remove((cluster := [min(left)])[0])
        for member in cluster:
            cluster += (reached := left & set(np.flatnonzero(links[member])))
            left -= reached
        clusters.append(cluster)
    wanted = np.zeros(len(made))
    for number, cluster in enumerate(sorted(clusters, key=len, reverse=True), 1):
        wanted[cluster] = number
    assert np.array_equal(values_of("in/c.mif"), wanted)


def test_bad_input(crossed):
    made = crossed[0]
    run("fixelconnectivity in t.tck matrix")
    shuffled = replace(made, offsets=made.offsets[::-1])
    save("other", shuffled, a=np.ones(len(made)))
    save("small", small := scattered(0), a=np.ones(len(small)), none=np.zeros(len(small)))
    save("in", made, two=np.ones((len(made), 2)))
    far = Tractogram.from_streamlines([straight(0, (0, 90, 0))])
    mrplug.save_tractogram(far, "far.tck")
    mrplug.save_image(Image.from_array(np.zeros((*SHAPE, 3)), OBLIQUE), "zeros.mif")
    mrplug.save_image(Image.from_array(np.ones((2, 2, 2)), OBLIQUE), "tiny.mif")
    shutil.copy("in/a.mif", "stray.mif")
    shutil.copytree("matrix", "cut")
    shutil.copy("in/a.mif", "cut/values.mif")
    fod_of(0.01 * lobe([0, 0, 1]))
    cases = {
        "fod2fixel fod.mif out": "fod.mif: no voxel",
        "fod2fixel zeros.mif out": "zeros.mif: this is not an FOD",
        "fod2fixel fod.mif out -afd index.mif": "index.mif: the folder needs this name",
        "fod2fixel fod.mif out -afd ../fd.mif": "only a name",
        "fod2fixel fod.mif out -afd fd.txt": "must end in .mif",
        "fixelreorient in tiny.mif out": "tiny.mif: a deformation field has three volumes",
        "fixelreorient in zeros.mif out": "zeros.mif: it is flat",
        "fixelcorrespondence stray.mif in out a.mif": "stray.mif: a data file must lie in",
        "fixelcorrespondence in/a.mif small other b.mif": "index.mif: it belongs to other fixels",
        "fixelcorrespondence in/a.mif small small a.mif": "already exists",
        "fixelcrop in other/a.mif out": "other/a.mif: it was made for other fixels",
        "fixelcrop small small/none.mif out": "holds no fixel",
        "fixelcrop in in/a.mif in -force": "a folder of their own",
        "voxel2fixel tiny.mif in out a.mif": "tiny.mif: its grid",
        "voxel2fixel zeros.mif in out a.mif": "3 volumes",
        "fixel2voxel in/two.mif sum out.mif": "2 values for each fixel",
        "fixel2voxel in/a.mif mean out.mif -weighted small/a.mif": "another template",
        "fixel2sh in/a.mif out.mif -lmax 3": "even",
        "peaks2fixel zeros.mif out": "no peak",
        "peaks2fixel tiny.mif out": "x, y and z",
        "fixel2tsf in/a.mif t.tck out.txt": ".tsf",
        "fixelconnectivity in far.tck out": "far.tck: no streamline follows",
        "fixelconnectivity in t.tck small -force": "one of its own",
        "fixelconnectivity matrix t.tck out": "no directions.mif",
        "fixelfilter in smooth out": "-matrix",
        "fixelfilter in smooth out -matrix small": "no fixels.mif",
        "fixelfilter in smooth out -matrix cut": "does not fit",
        "fixelfilter other smooth out -matrix matrix": "made for other fixels",
        "fixelfilter small smooth out -matrix matrix": f"is for {len(made)} fixels",
        "fixelfilter in smooth out -matrix matrix -fwhm 200": "-minweight",
        "fixelfilter in/a.mif smooth small/b.mif -matrix matrix": "belongs to other fixels",
        "fixelfilter in/two.mif connect out.mif -matrix matrix": "one is needed",
    }
    for line, words in cases.items():
        assert words in refused(line), line
