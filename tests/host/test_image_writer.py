"""Images of any type, axes and grid, opened and written a box at a time."""

import gzip
import tracemalloc
from dataclasses import replace
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mrplug
from mrplug import Image, MrplugError, MrplugWarning, Output, library_context, make_header
from mrplug.io import compression, layout, store
from tests.truth import OBLIQUE

TYPES = ["?", "i1", "u1", "i2", ">u2", "i4", "u4", "i8", ">u8", "f4", ">f8", "c8", "c16"]


def any_bits(shape, dtype, seed=0):
    """Values that use every bit of their type."""
    dtype, chance = np.dtype(dtype), np.random.default_rng(seed)
    if dtype.kind == "b":
        return chance.random(shape) < 0.5
    return np.frombuffer(chance.bytes(np.prod(shape) * dtype.itemsize), dtype).reshape(shape)


@st.composite
def layouts(draw):
    shape = draw(st.lists(st.integers(1, 5), min_size=3, max_size=6))
    ranks = draw(st.permutations(range(1, len(shape) + 1)))
    return tuple(shape), [rank * draw(st.sampled_from([-1, 1])) for rank in ranks]


@given(layouts(), st.sampled_from(TYPES), st.sampled_from([".mif", ".mif.gz", ".nii", ".nii.gz"]))
def test_no_bit_is_lost(sizes, dtype, suffix):
    shape, strides = sizes
    values = any_bits(shape, dtype)
    mrplug.save_image(Image.from_array(values, OBLIQUE), f"a{suffix}", strides=strides, force=True)
    found = mrplug.load_image(f"a{suffix}", all_axes=True).aligned()
    assert found.shape == shape
    assert found.data.tobytes() == values.astype(found.data.dtype).tobytes()
    assert found.header.dtype == ("u1" if dtype == "?" and "nii" in suffix else dtype)
    np.testing.assert_allclose(found.affine, OBLIQUE, atol=1e-4)
    if "nii" in suffix:
        other = nib.as_closest_canonical(nib.load(f"a{suffix}"))
        np.testing.assert_array_equal(np.asarray(other.dataobj), values)


@given(layouts(), st.integers(1, 40), st.sampled_from([1, 1 << 30]), st.data())
def test_boxes_cover_the_image_and_any_can_be_read(sizes, count, stretch, data):
    shape, strides = sizes
    values = any_bits(shape, "i4")
    header = make_header(shape, values.dtype, OBLIQUE, strides=strides)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("mrplug.io.boxes.SHORT_RUN", 1)
        patch.setattr(layout, "STRETCH_BYTES", stretch)
        patch.setattr(layout, "MANY_STRETCHES", stretch)
        with library_context(force=True) as ctx, ctx.create_image(Path("a.mif"), header) as writer:
            writer.fill(values.__getitem__, values=count)
        image = mrplug.load_image("a.mif", all_axes=True)
        box = tuple(slice(*sorted(data.draw(st.integers(0, n)) for _ in "ab")) for n in shape)
        assert image.header.strides == tuple(strides)
        np.testing.assert_array_equal(image.data, values)
        np.testing.assert_array_equal(image[box], values[box])


@pytest.mark.parametrize("suffix", [".mif", ".nii.gz", ".img"])
def test_scaled_integers_stay_as_stored(suffix):
    stored = any_bits((3, 4, 5), "i2")
    image = Image.from_array(stored, OBLIQUE)
    mrplug.save_image(replace(image, header=replace(image.header, scaling=(-3, 0.25))), "a.nii")
    mrplug.save_image(mrplug.load_image("a.nii"), f"b{suffix}")
    found = mrplug.load_image(f"b{suffix}")
    assert (found.header.dtype, found.header.scaling) == (np.int16, (-3, 0.25))
    np.testing.assert_array_equal(found.data, stored * 0.25 - 3)


def test_values_round_and_those_that_do_not_fit_are_counted():
    values = np.reshape([0.5, -0.5, 1.49, 2.5, 300, -300, np.nan, np.inf], (8, 1, 1))
    with pytest.warns(MrplugWarning, match=r"a.mif: 4 values do not fit the type Int8"):
        mrplug.save_image(Image.from_array(values, OBLIQUE), "a.mif", datatype="int8")
    assert mrplug.load_image("a.mif").data.ravel().tolist() == [1, -1, 1, 3, 127, -128, 0, 0]
    with pytest.warns(MrplugWarning, match="imaginary"):
        mrplug.save_image(Image.from_array([1j], OBLIQUE), "b.mif", datatype="float32")
    with pytest.warns(MrplugWarning, match="1 values overflowed"):
        mrplug.save_image(Image.from_array([1e300, 1], OBLIQUE), "c.mgh")


@pytest.mark.parametrize(("code", "size"), [(1005, 6), (1006, 3), (1007, 3)])
def test_niftis_intents_pass_through_a_mif(code, size):
    field = nib.Nifti1Image(np.zeros((2, 2, 2, 1, size), np.float32), OBLIQUE)
    field.header["intent_code"] = code
    nib.save(field, "a.nii")
    mrplug.run("mrconvert", "a.nii", "b.mif")
    mrplug.run("mrconvert", "b.mif", "c.nii")
    assert (nib.load("c.nii").shape, nib.load("c.nii").header["intent_code"]) == (field.shape, code)


def test_a_long_axis_makes_nifti_2():
    mrplug.save_image(Image.from_array(np.arange(40_000), OBLIQUE), "a.nii")
    assert isinstance(nib.load("a.nii"), nib.Nifti2Image)
    assert mrplug.load_image("a.nii").data[-1, 0, 0] == 39_999


@pytest.mark.parametrize(
    ("name", "dtype", "strides"),
    [
        ("a.nii", "f4", None),
        ("a.mif", "f4", "2,3,4,1"),
        ("a.nii.gz", "f4", None),
        ("a.mif", "?", None),
    ],
)
def test_volume_by_volume_takes_little_memory(name, dtype, strides, monkeypatch):
    monkeypatch.setattr(store, "SCRATCH_MEMORY_BYTES", 0)
    monkeypatch.setattr(layout, "BOX_BYTES", 1 << 20)
    monkeypatch.setattr(layout, "READ_BYTES", 1 << 18)
    header = make_header((61, 61, 41, 160 // np.dtype(dtype).itemsize), np.dtype(dtype), OBLIQUE)
    tracemalloc.start()
    with library_context() as ctx, ctx.create_image(Output(Path(name), strides), header) as writer:
        for volume in range(header.volumes):
            writer[:, :, :, volume : volume + 1] = volume % 2
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < header.voxels * 160 / 2
    assert (mrplug.load_image(name).data == np.arange(header.volumes) % 2).all()


@pytest.mark.parametrize(
    ("shape", "message"), [((4, 4, 4), "unwritten"), ((10**6,) * 3, "its disk has")]
)
def test_a_failed_image_leaves_nothing(shape, message):
    header = make_header(shape, np.dtype("f4"), OBLIQUE)
    with (
        pytest.raises(MrplugError, match=message),
        library_context() as ctx,
        ctx.create_image(Path("a.nii"), header) as writer,
    ):
        writer[:, :, :1] = 0
    assert not list(Path().iterdir())


def test_tables_follow_the_volumes_or_are_set_aside():
    tables = {"dw_scheme": "0,0,0,0\n1,0,0,9\n0,1,0,9", "pe_scheme": "0,1,0,1\n0,1,0,2\n1,0,0,3"}
    image = Image.from_array(np.zeros((2, 2, 2, 3)), OBLIQUE, tables)
    mrplug.save_image(image.select([2, 0]), "chosen.mif")
    mrplug.save_image(image.with_data(np.zeros((2, 2, 2, 5))), "other.mif")
    chosen = {"dw_scheme": "0,1,0,9\n0,0,0,0", "pe_scheme": "1,0,0,3\n0,1,0,1"}
    assert mrplug.load_header("chosen.mif").entries == chosen
    assert mrplug.load_header("other.mif").entries == {"prior_dw_scheme": tables["dw_scheme"]}


@pytest.mark.parametrize("strides", ["1,2,3,4", "-3,1,2,4"])
def test_a_scan_saved_as_nifti_gets_its_gradient_files(phantom, strides):
    mrplug.save_image(phantom.dwi.select(range(9)), "a.nii.gz", strides=strides, fslgrad=True)
    found = mrplug.load_gradients(mrplug.load_image("a.nii.gz"))
    assert found.from_fsl
    np.testing.assert_allclose(found.table, mrplug.load_gradients(phantom.dwi).table[:9], atol=1e-6)
    Path("a.nii.gz").unlink()
    with pytest.raises(MrplugError, match=r"a\.bvec"):
        mrplug.save_image(phantom.dwi, "a.nii.gz", fslgrad=True)


def test_gzip_does_not_depend_on_the_threads_and_damage_is_found_last(monkeypatch):
    monkeypatch.setattr(compression, "PIECE_BYTES", 1 << 16)
    mrplug.save_image(Image.from_array(any_bits((128, 128, 200), "u1") // 16, OBLIQUE), "a.nii")
    for threads in (1, 3):
        mrplug.run("mrconvert", "a.nii", f"{threads}.nii.gz", "-nthreads", threads)
    packed = Path("3.nii.gz").read_bytes()
    assert packed == Path("1.nii.gz").read_bytes()
    assert gzip.decompress(packed)[352:] == Path("a.nii").read_bytes()[352:]
    mrplug.run("mrconvert", "3.nii.gz", "back.nii", "-nthreads", 3)
    assert Path("back.nii").read_bytes()[352:] == Path("a.nii").read_bytes()[352:]
    # The header needs none of this, and the first slice all of it, for the checksum.
    Path("bad.nii.gz").write_bytes(packed[:-8] + bytes(4) + packed[-4:])
    assert mrplug.load_header("bad.nii.gz").shape == (128, 128, 200)
    for threads in (1, 3):
        with pytest.raises(MrplugError, match=r"bad\.nii\.gz: damaged"):
            mrplug.run("mrconvert", "bad.nii.gz", "b.mif", "-coord", 2, 0, "-nthreads", threads)
    assert not Path("b.mif").exists()


def edited_mgh(place, replacement):
    labels = np.arange(120, dtype=np.int32).reshape(4, 5, 6)
    content = bytearray(nib.MGHImage(labels, np.diag([2.0, 3, 4, 1])).to_bytes())
    content[place : place + len(replacement)] = replacement
    Path("a.mgz").write_bytes(gzip.compress(content))
    return labels


def test_freesurfer_8s_label_files_open():
    labels = edited_mgh(0, (257).to_bytes(4, "big"))
    np.testing.assert_array_equal(mrplug.load_image("a.mgz").data, labels)


def test_an_mgh_without_an_orientation_lies_where_mrtrix3_puts_it():
    edited_mgh(28, bytes(2))
    with pytest.warns(MrplugWarning, match="left, superior, posterior"):
        header = mrplug.load_header("a.mgz").aligned()
    assert header.strides == (-1, -3, 2)
    assert header.affine[:3].tolist() == [[2, 0, 0, -6], [0, 4, 0, -20], [0, 0, 3, 0]]
