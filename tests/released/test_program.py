"""A program that was written for release 0.1.0 still works. Add to it, but change nothing."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mrplug
from mrplug.testing import Phantom, assert_images_close, make_phantom, voxel_errors
from mrplug_connectome import assign_streamlines, connectome_matrix
from mrplug_peaks import convert_peaks, peak_amplitudes, validate_peaks
from mrplug_sh import evaluate_sh, find_peaks, fit_sh, sh_basis
from mrplug_tensor import fit_tensor, tensor_metrics

AFFINE = np.diag([-2.0, 2, 3, 1])
DATA = np.arange(120, dtype=np.float32).reshape(2, 3, 4, 5)


@pytest.fixture(scope="module")
def clean():
    return make_phantom(voxel_size=8.0, snr=None, seed=1)


def test_images():
    image = mrplug.Image.from_array(data=DATA, affine=AFFINE, entries={"a": "b"})
    mrplug.save_image(image, "a.mif", force=True, strides=[2, 3, 4, 1], datatype="int16")
    loaded = mrplug.load_image(path=Path("a.mif"))
    assert (loaded.shape, loaded.volumes, loaded.entries["a"]) == (DATA.shape, 5, "b")
    assert loaded.name == "a.mif" and loaded.own_axes and loaded.selection is None
    assert_array_equal(loaded.affine, AFFINE)
    assert_array_equal(loaded[:, :, 1:2], DATA[:, :, 1:2])
    assert_array_equal(loaded.select(volumes=[4, 0]).data, DATA[..., [4, 0]])
    assert_array_equal(np.asarray(loaded.aligned()), DATA[::-1])
    assert "a" not in loaded.with_entries(a=None, c="d").entries
    assert_images_close(mrplug.Image.from_nibabel(image=loaded.to_nibabel()), "a.mif", tolerance=0)
    assert_images_close(actual=pickle.loads(pickle.dumps(loaded)), expected=image)
    assert_images_close(mrplug.Image(loaded.header, loaded.store), image)
    assert voxel_errors(actual=[[1, 3]], expected=[[1, 2]]) == [0.5]
    with pytest.raises(mrplug.MrplugError):
        mrplug.save_image(image, "a.mif")


def test_headers():
    header = mrplug.Image.from_array(DATA, AFFINE).header
    assert (header.shape, header.spacing[:3], header.dtype) == (DATA.shape, (2, 2, 3), np.float32)
    assert (header.voxels, header.volumes, header.scaling, header.entries) == (24, 5, (0, 1), {})
    assert_array_equal(header.rotation, np.diag([-1, 1, 1]))
    assert_array_equal(header.fsl_rotation, header.rotation)
    assert header.reoriented(axes=[2, 1, 3]).shape == (3, 2, 4, 5)
    assert header.aligned(rotation=np.eye(3)).strides == (-1, 2, 3, 4)
    assert_array_equal(header.aligned().as_stored().affine, AFFINE)
    fields = header.shape, header.spacing, header.transform, header.strides, header.dtype
    assert_array_equal(mrplug.Header(*fields, (0.0, 1.0), {}).affine, AFFINE)


def test_gradients(clean):
    table = np.column_stack([clean.gradients.directions, clean.gradients.bvalues])
    np.savetxt("grad.b", table)
    np.savetxt("bvecs", (table[:, :3] @ clean.dwi.header.fsl_rotation).T)
    np.savetxt("bvals", table[None, :, 3])
    with mrplug.library_context() as ctx:
        read = mrplug.GradientOptions(Path("grad.b"), None, True).read(ctx, None)
        assert len(mrplug.select_shells(ctx, read)) == 3
    for found in (
        read,
        mrplug.load_gradients(clean.dwi),
        mrplug.load_gradients(grad="grad.b", bvalue_scaling=False),
        mrplug.load_gradients(image=clean.dwi, fslgrad=("bvecs", "bvals")),
        mrplug.Gradients.from_table(table, scale_bvalues=True),
        mrplug.Gradients(table[:, :3], table[:, 3], "mine", 22.5, 80.0),
    ):
        assert_allclose(found.directions, table[:, :3], atol=1e-6)
        assert_array_equal(found.is_bzero, table[:, 3] == 0)
        assert len(found) == len(found.text.splitlines()) == len(table)
    zero, low, _ = mrplug.find_shells(gradients=read)
    assert isinstance(low, mrplug.Shell) and zero.is_bzero and low.bvalue == pytest.approx(1000)
    assert_allclose(table[low.volumes, 3], 1000)


def test_tractograms():
    lines = [np.ones((2, 3)), np.zeros((3, 3))]
    made = mrplug.Tractogram.from_streamlines(lines, entries={"a": "b"}, grid=(AFFINE, (2, 3, 4)))
    mrplug.save_tractogram(tractogram=made, path="a.tck", force=True)
    loaded = mrplug.load_tractogram(path="a.tck")
    assert (loaded.name, loaded.entries["a"], made.grid[1]) == ("a.tck", "b", (2, 3, 4))
    batched = mrplug.Tractogram.from_batches([(np.concatenate(lines), np.array([2, 3]))], {}, None)
    for found in (loaded, batched, pickle.loads(pickle.dumps(loaded))):
        assert found.counts.tolist() == [len(line) for line in found] == [2, 3]
        assert_array_equal(found[-1], found[1:][0])


def test_runs_and_contexts():
    mrplug.save_image(mrplug.Image.from_array(DATA[..., :3], AFFINE), "peaks.mif")
    result = mrplug.run("peaks2amp", Path("peaks.mif"), "amp.mif", "-nthreads", 1)
    assert isinstance(result, mrplug.Result) and (result.warnings, result.stdout) == ((), "")
    assert [Path(path).name for path in result.outputs] == ["amp.mif"]
    with pytest.warns(mrplug.MrplugWarning), mrplug.library_context(force=True) as ctx:
        assert isinstance(ctx, mrplug.Context) and ctx.force
        ctx.warn("a doubt")
        with ctx.create("amp.mif") as file:
            file.write(b"new")
    assert Path("amp.mif").read_bytes() == b"new"
    assert mrplug.import_extra(module="json", extra="plot").__name__ == "json"
    with pytest.raises(mrplug.MrplugError, match="plot"):
        mrplug.import_extra("no_such_module", "plot")


def test_kernels_on_arrays():
    kernel = mrplug.Kernel(lambda a, b, *, c: {"dot": c * a @ b}, {"c": 2.0})
    assert_allclose(mrplug.apply_kernel(kernel, DATA, np.ones(5))["dot"], 2 * DATA.sum(axis=3))


def test_tensors(clean):
    assert isinstance(clean, Phantom) and clean.peaks.shape[:3] == clean.mask.shape
    signal = np.exp(-1e-3 * clean.gradients.bvalues)[None].astype(np.float32)
    fit = fit_tensor(signal, clean.gradients, kurtosis=True, ols=True, iterations=0)
    assert_allclose(fit["dt"], [[1e-3, 1e-3, 1e-3, 0, 0, 0]], atol=1e-7)
    around = mrplug.spread_directions(count=30)
    held = fit_tensor(signal, clean.gradients, constrain=True, directions=around)
    assert_allclose(held["dt"], fit["dt"], atol=1e-7)
    dt = np.array([[3e-3, 1e-3, 1e-3, 0, 0, 0]], np.float32)
    options = {"num": 1, "modulate": "none", "mk_dirs": around, "rk_ndirs": 10}
    maps = tensor_metrics(dt, ["ad", "vector", "mk"], dkt=np.zeros((1, 15), np.float32), **options)
    assert_allclose([maps["ad"][0], abs(maps["vector"][0, 0]), maps["mk"][0]], [3e-3, 1, 0], 1e-5)
    assert clean.tensor.volumes == 6


def test_spherical_harmonics():
    around = mrplug.spread_directions(30)
    amplitudes = around[None, :, 2] ** 2
    series = fit_sh(amplitudes, around, lmax=2, sigma=None)
    assert_allclose(series @ sh_basis(around, lmax=2).T, amplitudes, atol=1e-5)
    assert_allclose(evaluate_sh(series, around, nonnegative=True), amplitudes, atol=1e-5)
    assert_allclose(abs(find_peaks(series, num=1, threshold=0.1)), [[[0, 0, 1]]], atol=1e-3)


def test_peaks():
    peaks = np.array([[0, 3, 4]], np.float32)
    assert_allclose(peak_amplitudes(peaks), [[5]])
    unit = convert_peaks(peaks, in_format="3vector", out_format="unit3vector", rotation=-np.eye(3))
    assert_allclose(unit, -peaks / 5, rtol=1e-6)
    assert validate_peaks(peaks)["valid"]


def test_connectomes(clean):
    found = assign_streamlines(clean.tracks, clean.nodes, method="radial_search", distance=12.0)
    assert_array_equal(found, clean.assignments)
    matrix = connectome_matrix(
        [[1, 2], [2, 1]], nodes=3, values=[2, 4], weights=1, statistic="mean"
    )
    assert matrix.shape == (3, 3) and matrix[0, 1] == matrix[1, 0] == 3
