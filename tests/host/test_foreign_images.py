"""Images as other packages write them, and what those packages make of mrplug's."""

from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
import SimpleITK

import mrplug
from tests.running import run
from tests.truth import OBLIQUE

TENSORS = np.tile(np.float32([17, 3, 3, 0, 0, 0]) * 1e-4, (3, 4, 5, 1))
FA = 0.799022


def saved(name="dt.nii", data=TENSORS, affine=OBLIQUE, **fields):
    """A file with these header fields, which nibabel would correct or refuse."""
    header = nib.Nifti1Image(data, affine).header
    header.set_qform(affine, 0)
    for key, value in {"vox_offset": 352, **fields}.items():
        header[key] = value
    Path(name).write_bytes(header.binaryblock + bytes(4) + data.tobytes("F"))
    return name


def fa_of(name, through_mif=False):
    if through_mif:
        mrplug.save_image(mrplug.load_image(name), name := "between.mif")
    result = run(f"tensor2metric {name} -fa fa.nii")
    np.testing.assert_allclose(nib.load("fa.nii").get_fdata(), FA, atol=1e-5)
    return nib.load("fa.nii"), result.warnings


@pytest.mark.parametrize("through_mif", [False, True])
@pytest.mark.parametrize(("code", "unit"), [(0, "mm"), (1, "meter"), (2, "mm"), (11, "micron")])
def test_units_are_kept(code, unit, through_mif):
    fa, _ = fa_of(saved(xyzt_units=code), through_mif)
    assert fa.header.get_xyzt_units()[0] == unit
    np.testing.assert_allclose(fa.affine, OBLIQUE, atol=1e-5)
    assert mrplug.Image.from_nibabel(fa).to_nibabel().header.get_xyzt_units()[0] == unit


@pytest.mark.parametrize(("given", "kept"), [((4, 4), (4, 4)), ((4, 0), (4, 4)), ((0, 3), (3, 3))])
def test_space_codes_are_kept(given, kept):
    fa, warnings = fa_of(saved(sform_code=given[0], qform_code=given[1]))
    assert (fa.header["sform_code"], fa.header["qform_code"]) == kept
    assert not warnings


@pytest.mark.parametrize("strides", [None, "-2,3,1,4"])
def test_a_qform_of_another_space_is_kept(strides):
    marked = np.arange(60, dtype="f4").reshape(3, 4, 5, 1) * [1, 1]
    image = nib.Nifti1Image(marked, None)
    image.set_qform(OBLIQUE, 1)
    image.set_sform(np.diag([1.1, 0.9, 1.2, 1]) @ OBLIQUE, 4)
    nib.save(image, "a.nii")
    with pytest.warns(mrplug.MrplugWarning, match="disagree"):
        mrplug.save_image(mrplug.load_image("a.nii"), "b.nii", strides=strides)
    copy = nib.load("b.nii")
    assert (copy.header["sform_code"], copy.header["qform_code"]) == (4, 1)
    for value in (0, 7, 59):
        old, new = ([*np.argwhere(i.get_fdata() == value)[0, :3], 1] for i in (image, copy))
        np.testing.assert_allclose(copy.get_qform() @ new, image.get_qform() @ old, atol=1e-3)
        np.testing.assert_allclose(copy.get_sform() @ new, image.get_sform() @ old, atol=1e-3)


@pytest.mark.parametrize("qform_code", [0, 1])
def test_itk_opens_a_slightly_sheared_output(qform_code):
    sheared = np.array(OBLIQUE, float)
    sheared[:3, 1] += 3e-4 * sheared[:3, 0]
    fa, warnings = fa_of(saved(affine=sheared, sform_code=1, qform_code=qform_code))
    assert not warnings
    np.testing.assert_allclose(fa.get_sform(), sheared, atol=1e-5)
    place = SimpleITK.ReadImage("fa.nii").TransformIndexToPhysicalPoint((2, 3, 4))
    np.testing.assert_allclose(np.multiply(place, [-1, -1, 1]), sheared[:3] @ [2, 3, 4, 1], 0, 0.01)


def test_a_strong_shear_gets_no_qform():
    sheared = np.array(OBLIQUE, float)
    sheared[:3, 1] += 0.1 * sheared[:3, 0]
    assert fa_of(saved(affine=sheared))[0].header["qform_code"] == 0


@pytest.mark.parametrize("part", [0.707107, 0.7072])
def test_a_rounded_quaternion(part):
    turn = {"quatern_b": 0, "quatern_c": part, "quatern_d": part}
    fa, _ = fa_of(saved(affine=np.eye(4), sform_code=0, qform_code=1, **turn))
    np.testing.assert_allclose(fa.affine[:3, :3], [[-1, 0, 0], [0, 0, 1], [0, 1, 0]], atol=1e-6)


@pytest.mark.parametrize(
    "fields",
    [
        {"dim": [4, 3, 4, 5, 6, 0, 0, 0]},
        {"dim": [6, 3, 4, 5, 6, 0, 0, 0]},
        {"dim": [5, 3, 4, 5, 1, 6, 1, 1]},
        {"dim": [5, 3, 4, 5, 1, 6, 0, 0], "pixdim": [1, 1, 1, 1, 0, 0, 0, 0]},
        {"pixdim": [1, 1, 1, 1, -2.5, 0, 0, 0]},
    ],
)
def test_odd_sizes_and_spacings(fields):
    image = mrplug.load_image(saved(affine=np.eye(4), **fields))
    np.testing.assert_array_equal(image.data, TENSORS)
    np.testing.assert_array_equal(image.to_nibabel().get_fdata(), TENSORS)
    assert not fa_of("dt.nii")[1]
    mrplug.save_image(image, "copy.nii")
    assert nib.load("copy.nii").shape == TENSORS.shape


def test_a_symmetric_matrix_keeps_its_form():
    saved(data=TENSORS[:, :, :, None], intent_code=1005)
    for image in (mrplug.load_image("dt.nii"), mrplug.Image.from_nibabel(nib.load("dt.nii"))):
        assert (image.shape, image.entries) == (TENSORS.shape, {"nifti_intent": "symmatrix"})
        mrplug.save_image(image, "copy.nii.gz", force=True)
        copy = nib.load("copy.nii.gz")
        assert copy.header.get_intent()[:2] == ("symmetric matrix", (3,))
        np.testing.assert_array_equal(copy.get_fdata(), TENSORS[:, :, :, None])


def test_the_warning_about_an_mgh_file_names_what_is_assumed():
    nib.save(nib.MGHImage(TENSORS, OBLIQUE), "a.mgh")
    data = bytearray(Path("a.mgh").read_bytes())
    data[28:30] = bytes(2)
    Path("a.mgh").write_bytes(data)
    with pytest.warns(mrplug.MrplugWarning, match="assuming left, superior, posterior"):
        image = mrplug.load_image("a.mgh")
    np.testing.assert_array_equal(
        image.header.transform, [[-1, 0, 0, 0], [0, 0, -1, 0], [0, 1, 0, 0]]
    )
