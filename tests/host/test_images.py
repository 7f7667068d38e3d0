"""Images as people have them give the values of the clean file."""

import gzip
import os
import pickle
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

import mrplug
from mrplug.io import layout, store
from mrplug.testing import assert_images_close
from tests.running import refused, run
from tests.truth import OBLIQUE, ORIENTATIONS, stored_as, voxels

DATA = np.random.default_rng(0).integers(1, 100, (3, 4, 5, 6)).astype(np.float32)
CLEAN = mrplug.Image.from_array(DATA, OBLIQUE)
SUFFIXES = [".mif", ".mif.gz", ".mih", ".nii", ".nii.gz", ".img", ".mgh", ".mgz", ".NII.GZ", ".MIF"]


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("strides", [None, "-3,1,-2,4", "2,-3,4,1"])
def test_round_trip(suffix, strides):
    mrplug.save_image(CLEAN, f"a{suffix}", strides=strides)
    assert_images_close(f"a{suffix}", CLEAN, 0)
    if not suffix.lower().startswith(".mi"):
        assert_images_close(mrplug.Image.from_nibabel(nib.load(f"a{suffix}")), CLEAN, 0)


@pytest.mark.parametrize("codes", ORIENTATIONS)
def test_a_nifti_keeps_its_storage_order_through_mif(codes):
    nib.save(original := stored_as(DATA, codes), "a.nii")
    mrplug.save_image(mrplug.load_image("a.nii"), "b.mif")
    mrplug.save_image(mrplug.load_image("b.mif"), "c.nii")
    np.testing.assert_array_equal(nib.load("c.nii").get_fdata(), original.get_fdata())
    np.testing.assert_allclose(nib.load("c.nii").affine, original.affine, atol=1e-5)
    np.testing.assert_array_equal(voxels("b.mif"), DATA.reshape(-1, 6))


def test_reordering_in_small_pieces_on_disk(monkeypatch):
    for name in ("BOX_BYTES", "READ_BYTES", "ROW_BYTES"):
        monkeypatch.setattr(layout, name, 40)
    monkeypatch.setattr(store, "SCRATCH_MEMORY_BYTES", 0)
    mrplug.save_image(CLEAN, "a.mif", strides="-4,1,-3,2")
    mrplug.save_image(mrplug.load_image("a.mif"), "b.nii.gz", strides="3,-2,1,4")
    assert_images_close(mrplug.Image.from_nibabel(nib.load("b.nii.gz")), CLEAN, 0)


def big_endian():
    return nib.Nifti1Image(DATA, OBLIQUE, nib.Nifti1Header(endianness=">"))


def scaled_integers():
    image = nib.Nifti1Image(((DATA - 3) * 4).astype(np.int16), OBLIQUE)
    image.header.set_slope_inter(0.25, 3)
    return image


def qform_only():
    image = nib.Nifti1Image(DATA, None)
    image.set_qform(OBLIQUE, 1)
    return image


def extended():
    image = nib.Nifti1Image(DATA, OBLIQUE)
    image.header.extensions.append(nib.nifti1.Nifti1Extension("comment", b"x" * 1000))
    return image


def nifti2():
    return nib.Nifti2Image(DATA, OBLIQUE)


def trailing_axis():
    return nib.Nifti1Image(DATA[..., None], OBLIQUE)


@pytest.mark.filterwarnings("error::mrplug.MrplugWarning")
@pytest.mark.parametrize("suffix", [".nii", ".nii.gz"])
@pytest.mark.parametrize(
    "make", [big_endian, scaled_integers, qform_only, extended, nifti2, trailing_axis]
)
def test_nifti_variants(make, suffix):
    nib.save(make(), f"a{suffix}")
    assert_images_close(f"a{suffix}", CLEAN, 0)
    run(f"tensor2metric a{suffix} -adc md.mif")
    np.testing.assert_allclose(voxels("md.mif").ravel(), DATA[..., :3].mean(3).ravel(), 1e-6)


def test_missing_and_conflicting_orientations_warn():
    nib.save(nib.Nifti1Image(DATA, None), "none.nii")
    with pytest.warns(mrplug.MrplugWarning, match="none.nii: no orientation"):
        np.testing.assert_array_equal(mrplug.load_image("none.nii").data, DATA)
    image = nib.Nifti1Image(DATA, OBLIQUE)
    image.header.set_qform(np.diag([-1.5, 2, 3.1, 1]), 1)
    nib.save(image, "both.nii")
    assert "using the sform" in run("tensor2metric both.nii -fa s.nii").warnings[0]
    run("tensor2metric both.nii -fa q.nii -config NIfTIUseSform no")
    np.testing.assert_allclose(nib.load("s.nii").affine, OBLIQUE, atol=1e-5)
    np.testing.assert_allclose(nib.load("q.nii").affine, np.diag([-1.5, 2, 3.1, 1]), atol=1e-5)


def test_gzip_of_several_members_and_under_the_wrong_name():
    mrplug.save_image(CLEAN, "a.nii")
    plain = Path("a.nii").read_bytes()
    members = b"".join(gzip.compress(plain[k : k + 300]) for k in range(0, len(plain), 300))
    for name, content in {
        "b.nii.gz": members + b"\0" * 9,
        "c.nii": members,
        "d.nii.gz": plain,
    }.items():
        Path(name).write_bytes(content)
        assert_images_close(name, CLEAN, 0)


def test_a_mif_written_by_hand():
    header = (
        b"mrtrix image\r\n# caf\xe9\r\ndim: 2,1,2\r\nvox: 1,2,3\r\nlayout: -1,+2,+0\r\n"
        b"datatype: Int16BE\r\nscaling: 10,2\r\ncomments: one \xe9\r\ncomments: two\r\n"
        b"transform: 1,0,0,5\r\ntransform: 0,1,0,6\r\ntransform: 0,0,1,7\r\nfile: . 256\r\nEND\r\n"
    )
    Path("a.mif").write_bytes(header.ljust(256) + np.arange(4, dtype=">i2").tobytes())
    image = mrplug.load_image("a.mif")
    np.testing.assert_array_equal(image.data[:, 0], [[14, 16], [10, 12]])
    np.testing.assert_array_equal(image.affine[:3], [[1, 0, 0, 5], [0, 2, 0, 6], [0, 0, 3, 7]])
    mrplug.save_image(image, "b.mif")
    assert b"comments: one \xe9\ncomments: two\n" in Path("b.mif").read_bytes()


def test_output_headers(scan):
    noted = scan.dwi.with_entries(note="kept", PhaseEncodingDirection="j", command_history="first")
    mrplug.save_image(noted, "noted.mif", strides="-2,3,4,1")
    run("dwi2tensor noted.mif dt.mif -predicted_signal signal.mif")
    dt, signal = mrplug.load_image("dt.mif"), mrplug.load_image("signal.mif")
    assert set(dt.entries) == {"note", "prior_dw_scheme", "command_history"}
    assert dt.entries["command_history"].startswith("first\nmrplug dwi2tensor noted.mif dt.mif")
    assert {"dw_scheme", "PhaseEncodingDirection"} < set(signal.entries)
    assert (dt.header.strides, dt.header.dtype) == ((-2, 3, 4, 1), np.float32)
    run("amp2sh dwi.mif sh.mif -shells 1000 -strides dt.mif")
    assert mrplug.load_image("sh.mif").header.strides == (-2, 3, 4, 1)


@pytest.mark.parametrize("kind", ["float", "nan", "4d", "bit"])
def test_masks(kind):
    inside = DATA[..., 0] > 50
    values = {"float": inside * 0.9, "nan": np.where(inside, 1, np.nan), "4d": inside[..., None]}
    mrplug.save_image(CLEAN, "dt.mif")
    mask = mrplug.Image.from_array(values.get(kind, inside), OBLIQUE)
    mrplug.save_image(mask, "mask.mif", strides="-3,-1,2")
    assert not run("tensor2metric dt.mif -adc md.mif -mask mask.mif").warnings
    np.testing.assert_array_equal(mrplug.load_image("md.mif").data > 0, inside)


def test_masks_that_are_empty_moved_or_of_another_size():
    mrplug.save_image(CLEAN, "dt.mif")
    for name, shape, affine in (("empty", (3, 4, 5), OBLIQUE), ("moved", (3, 4, 5), np.eye(4))):
        nib.save(nib.Nifti1Image(np.full(shape, name == "moved", "u1"), affine), f"{name}.nii")
    nib.save(nib.Nifti1Image(np.ones((3, 4, 6)), OBLIQUE), "large.nii")
    assert "empty" in run("tensor2metric dt.mif -fa a.mif -mask empty.nii").warnings[0]
    assert not voxels("a.mif").any()
    assert "position" in run("tensor2metric dt.mif -fa b.mif -mask moved.nii").warnings[0]
    message = refused("tensor2metric dt.mif -fa c.mif -mask large.nii")
    assert "3 x 4 x 6" in message
    assert "3 x 4 x 5" in message


def test_pointers_in_place_of_data():
    Path("lfs.nii.gz").write_text("version https://git-lfs.github.com/spec/v1\noid sha256:0\n")
    Path("unlocked.mif").write_text("/annex/objects/MD5E-s1--0.mif\n")
    os.symlink("../.git/annex/objects/a/b/c.nii", "locked.nii")
    assert "git lfs pull" in refused("tensor2metric lfs.nii.gz -fa fa.mif")
    assert "git annex get" in refused("tensor2metric unlocked.mif -fa fa.mif")
    assert "git annex get" in refused("tensor2metric locked.nii -fa fa.mif")


@pytest.mark.parametrize("suffix", [".mif", ".nii", ".nii.gz", ".mif.gz", ".mgz"])
def test_truncated_data(suffix):
    mrplug.save_image(CLEAN, name := f"a{suffix}")
    os.truncate(name, os.path.getsize(name) - 30)
    assert f"{name}: truncated" in refused(f"tensor2metric {name} -fa fa.mif")


def test_a_bad_gzip_checksum(scan):
    mrplug.save_image(scan.dwi, "dwi.mif.gz")
    content = bytearray(Path("dwi.mif.gz").read_bytes())
    content[-6] ^= 1
    Path("dwi.mif.gz").write_bytes(content)
    assert "dwi.mif.gz: damaged gzip" in refused("amp2sh dwi.mif.gz sh.mif -shells 1000")


def test_conversion_to_and_from_nibabel():
    nib.save(stored_as(DATA, "PSL"), "a.nii")
    converted = mrplug.load_image("a.nii").to_nibabel()
    np.testing.assert_array_equal(nib.as_closest_canonical(converted).get_fdata(), DATA)
    assert_images_close(mrplug.Image.from_nibabel(converted), CLEAN, 0)
    with pytest.raises(mrplug.MrplugError, match="already exists"):
        mrplug.save_image(CLEAN, "a.nii")


@pytest.mark.parametrize("name", ["a.mif", "a.nii.gz"])
def test_an_image_keeps_its_own_voxels(name):
    mrplug.save_image(CLEAN, name)
    image, pickled = mrplug.load_image(name), pickle.dumps(mrplug.load_image(name))
    mrplug.save_image(mrplug.Image.from_array(0 * DATA, OBLIQUE), name, force=True)
    for found in (image, pickle.loads(pickled)):
        np.testing.assert_array_equal(found.select(np.arange(6) > 3), DATA[..., 4:])


def test_voxels_that_start_like_gzip():
    mrplug.save_image(mrplug.Image.from_array(np.full((2, 2, 2), 0x8B1F, "<u2"), OBLIQUE), "a.mih")
    assert (mrplug.load_image("a.mih").data == 0x8B1F).all()


def test_whole_numbers_that_mgh_cannot_hold():
    with pytest.raises(mrplug.MrplugError, match="32 bits"):
        mrplug.save_image(mrplug.Image.from_array(np.uint32([3e9]), OBLIQUE), "a.mgz")


def test_an_array_is_copied_unless_it_is_to_be_shared():
    values = np.arange(24, dtype=np.float32).reshape(2, 3, 4, order="F")
    own, shared = (mrplug.Image.from_array(values, np.eye(4), copy=copy) for copy in (True, False))
    assert np.array_equal(own.data, values) and np.array_equal(shared.data, values)
    assert np.shares_memory(shared.data, values) and not np.shares_memory(own.data, values)
    assert values.flags.writeable and not shared.data.flags.writeable
