"""Each side reads what the other writes."""

import numpy as np
import pytest

import mrplug
from mrplug.testing import assert_images_close
from tests.truth import OBLIQUE, mrtrix

pytestmark = pytest.mark.mrtrix

DATA = np.random.default_rng(0).integers(0, 100, (3, 4, 5, 6)).astype(np.float32)
SIZED = [f"{kind}{bits}" for kind in ("int", "uint") for bits in (16, 32, 64)]
SIZED += [f"{kind}{bits}" for kind in ("float", "cfloat") for bits in (32, 64)]


@pytest.mark.parametrize(
    "datatype", ["bit", "int8", "uint8", *(n + e for n in SIZED for e in ("le", "be"))]
)
def test_data_types(datatype):
    image = mrplug.Image.from_array((DATA > 50) * 1.0 if datatype == "bit" else DATA, OBLIQUE)
    mrplug.save_image(image, "ours.mif", datatype=datatype, strides="-2,4,-1,3")
    mrtrix("mrconvert", "ours.mif", "theirs.mif", "-strides", "3,-1,4,2")
    np.testing.assert_array_equal(mrplug.load_image("theirs.mif").data, image.data)


@pytest.mark.parametrize("suffix", ["mif", "mif.gz", "mih", "nii", "nii.gz", "img", "mgh", "mgz"])
@pytest.mark.parametrize("strides", ["1,2,3,4", "-1,2,3,4", "-3,1,-2,4"])
def test_formats(suffix, strides):
    mrplug.save_image(image := mrplug.Image.from_array(DATA, OBLIQUE), "clean.mif")
    mrplug.save_image(image, f"ours.{suffix}", strides=strides)
    mrtrix("mrconvert", "clean.mif", f"theirs.{suffix}", "-strides", strides)
    mrtrix("mrconvert", f"ours.{suffix}", "back.mif")
    assert_images_close(f"theirs.{suffix}", image, 0)
    assert_images_close("back.mif", image, 0)
    assert mrtrix("mrinfo", f"ours.{suffix}", "-strides").split() == strides.split(",")
