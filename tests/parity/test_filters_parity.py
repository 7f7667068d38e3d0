"""Statistics, thresholds and filters beside MRtrix3's: values, types, strides and printed text."""

import subprocess
from pathlib import Path

import numpy as np
import pytest

import mrplug
from mrplug.testing import make_phantom
from tests.truth import OBLIQUE

pytestmark = pytest.mark.mrtrix

PRINTING = """
mrstats @scan -mask @mask
mrstats @inner -mask @mask
mrstats @inner -mask @mask -allvolumes -ignorezero
mrstats @holes -output mean -output std -output count -output min
mrstats @inner -output max -output std_rv -mask @mask
mrstats @scan -allvolumes -output mean
mrstats @holes -output median
mrstats @complex
mrstats @complex -output std_rv -output median
mrstats @fixels
mrstats @mask
mrstats @b0 -mask @empty
mrstats @b0 -mask @empty -output count
mrthreshold @b0
mrthreshold @inner -mask @mask
mrthreshold @scan -allvolumes
mrthreshold @holes -percentile 37.5
mrthreshold @scan -percentile 100
mrthreshold @fixels -top 7
mrcentroid @fixels
mrcentroid @b0 -mask @mask -voxelspace
mrdump @holes
mrdump @inner -mask @mask
mrdump @complex
mrdump @mask
dirstat @scan -output N,BN,bn-,BN+,UN,BEt,UE-,SH2,ASYM
dirstat @scan -shells 1000 -output UEt
dirstat @angles
"""
WRITING = """
mrthreshold @b0 OUT
mrthreshold @inner OUT -mask @mask
mrthreshold @holes OUT -abs 300 -invert
mrthreshold @holes OUT -bottom 50 -ignorezero -nan
mrthreshold @b0 OUT -top 100 -mask @mask -out_masked
mrthreshold @scan OUT -percentile 80 -allvolumes -comparison gt
mrthreshold @fixels OUT -percentile 50
mrfilter @b0 smooth OUT
mrfilter @holes smooth OUT -fwhm 9,0,20
mrfilter @inner smooth OUT -stdev 7 -extent 3,7,5 -strides 3,-1,2,4
mrfilter @holes median OUT
mrfilter @inner median OUT -extent 1,5,3
mrfilter @holes normalise OUT
mrfilter @inner normalise OUT -extent 5,1,3
mrfilter @b0 gradient OUT
mrfilter @holes gradient OUT -stdev 0
mrfilter @inner gradient OUT -scanner -stdev 3,4,5
mrfilter @scan gradient OUT -magnitude
mrfilter @b0 gradient OUT -magnitude -scanner
mrfilter @b0 fft OUT
mrfilter @b0 fft OUT -centre_zero -magnitude -axes 0,2
mrfilter @complex fft OUT -inverse -axes 0,2
mrfilter @complex fft OUT -inverse -centre_zero -axes 2
mrfilter @inner fft OUT -axes 3
mrfilter @b0 zclean OUT -maskin @mask
mrfilter @b0 zclean OUT -maskin @mask -bridge 0 -zupper 1.5 -zlower 1.5
maskfilter @specks dilate OUT -npass 2
maskfilter @mask erode OUT
maskfilter @specks4 dilate OUT
maskfilter @specks median OUT
maskfilter @specks4 median OUT -extent 5,3,1
maskfilter @lumps clean OUT
maskfilter @lumps clean OUT -scale 1
maskfilter @specks connect OUT
maskfilter @specks connect OUT -largest
maskfilter @specks connect OUT -axes 1,2 -connectivity
maskfilter @specks4 connect OUT -connectivity
mrhistmatch scale @holes @scan OUT
mrhistmatch linear @inner @b0 OUT -mask_input @mask -mask_target @mask
sh2power @fod OUT
sh2power @fod OUT -spectrum
fod2dec @fod OUT
fod2dec @fod OUT -mask @mask -lum
fod2dec @fod OUT -no_weight -mask @mask -lum_coefs 1,2,0.5 -lum_gamma 1.5
fod2dec @fod OUT -contrast @b0 -mask @mask
fod2dec @fod OUT -contrast @fine -mask @mask
fod2dec @fod OUT -contrast @fine -no_weight
dwi2adc @scan OUT
dwi2adc @inner OUT
dwinormalise individual @inner @mask OUT
dwinormalise individual @scan @mask OUT -percentile 80 -intensity 10
"""
COUNTING = """
mrhistogram @b0 OUT -bins 17
mrhistogram @inner OUT -mask @mask -bins 9
mrhistogram @scan OUT -ignorezero
mrhistogram @scan OUT -allvolumes
mrhistogram @holes OUT -template @bins
"""


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    """Images on one oblique grid with unequal voxels, in several types and storage orders."""
    folder, rng = tmp_path_factory.mktemp("filters"), np.random.default_rng(5)
    phantom = make_phantom(voxel_size=8, snr=20)
    scan, affine = phantom.dwi.data[:, 1:, :, ::3], OBLIQUE @ np.diag([2, 3, 2.5, 1])
    table = {"dw_scheme": "\n".join(phantom.dwi.entries["dw_scheme"].split("\n")[::3])}
    b0 = scan[..., 0].astype("f4")
    holes = np.where(rng.random(b0.shape) < 0.03, np.nan, b0) * (rng.random(b0.shape) < 0.9)
    lumps = mrplug.maths.smooth(rng.normal(size=(30, 31, 29)), 2.0) > 0
    turned = [[0.5, 0.1, 0, -1.01], [-0.1, 0.5, 0, 0.33], [0, 0, 0.4, 0.05], [0, 0, 0, 1]]
    images = {
        "scan": (scan.astype("i2"), "-1,2,3,4"),
        "inner": (scan.astype("f4"), "3,-4,-2,1"),
        "b0": (b0, "2,-3,1"),
        "holes": (holes.astype("f4"), "-1,-2,3"),
        "complex": ((b0 + 1j * b0[::-1]).astype("c8"), "1,2,3"),
        "fod": (np.float32(rng.normal(np.eye(15)[0], 0.3, (*b0.shape, 15))), "-1,3,2,4"),
        "mask": (b0 > b0.mean(), "3,1,-2"),
        "empty": (b0 < -1, "1,2,3"),
        "lumps": (lumps, "1,2,3"),
        "specks": (rng.random(b0.shape) < 0.25, "-2,3,1"),
        "specks4": (rng.random((9, 8, 7, 3)) < 0.1, "2,3,4,1"),
    }
    for name, (values, strides) in images.items():
        image = mrplug.Image.from_array(values, affine, table if name in ("scan", "inner") else {})
        mrplug.save_image(image.aligned(), folder / f"{name}.mif", strides=strides)
    fine = mrplug.Image.from_array(rng.random((20, 21, 22), "f4"), affine @ turned)
    mrplug.save_image(fine.aligned(), folder / "fine.mif", strides="-3,1,2")
    fixels = mrplug.Image.from_array(rng.random((500, 1, 1), "f4"), np.eye(4))
    mrplug.save_image(fixels, folder / "fixels.mif")
    np.savetxt(folder / "angles.txt", rng.random((20, 2)) * [6.28, 3.14])
    (folder / "bins.txt").write_text("100,200,300,400,\n1,2,3,4,\n")
    return {f"@{path.stem}": str(path) for path in folder.iterdir()}


def both(line, inputs, suffix=".mif"):
    """What each program prints. Their outputs are "ours" and "theirs"."""
    ours, theirs = (
        [(inputs | {"OUT": side + suffix}).get(word, word) for word in line.split()]
        for side in ("ours", "theirs")
    )
    theirs += ["-nthreads", "0"]  # on several threads, its FFT can crash
    done = subprocess.run(theirs, capture_output=True, text=True, check=True, timeout=60)
    return mrplug.run(*ours).stdout, done.stdout


def images():
    return (mrplug.load_image(f"{side}.mif", all_axes=True) for side in ("ours", "theirs"))


@pytest.mark.parametrize("line", PRINTING.strip().split("\n"))
def test_printed_text(line, inputs):
    ours, theirs = (
        [row for row in text.split("\n") if "WARNING" not in row] for text in both(line, inputs)
    )
    assert ours == theirs


@pytest.mark.parametrize("line", WRITING.strip().split("\n"))
def test_written_images(line, inputs):
    both(line, inputs)
    ours, theirs = images()
    assert (ours.shape, ours.header.dtype) == (theirs.shape, theirs.header.dtype)
    assert ours.header.strides == theirs.header.strides
    np.testing.assert_allclose(ours.affine, theirs.affine, atol=1e-5)
    for key in ("mrhistmatch_scale", "mrhistmatch_offset"):
        assert ours.entries.get(key) == theirs.entries.get(key)
    if ours.header.dtype.kind in "bu":
        np.testing.assert_array_equal(ours.data, theirs.data)
        return
    found, wanted = (each.data.reshape(*each.shape[:3], -1) for each in (ours, theirs))
    for volume in range(found.shape[3]):
        largest = np.nanmax(abs(wanted[..., volume] if "adc" in line else wanted))
        np.testing.assert_allclose(found[..., volume], wanted[..., volume], 0, 1e-5 * largest)


@pytest.mark.parametrize("line", COUNTING.strip().split("\n"))
def test_histograms(line, inputs):
    both(line, inputs, ".csv")
    ours, theirs = (Path(f"{side}.csv").read_text().split("\n")[1:] for side in ("ours", "theirs"))
    assert ours == theirs


def test_nonlinear_matching_differs_only_in_the_last_bin(inputs):
    """There MRtrix3's curve falls back to the target's least value."""
    both("mrhistmatch nonlinear @holes @scan OUT -bins 40", inputs)
    ours, theirs = (each.data for each in images())
    source = mrplug.load_image(inputs["@holes"]).data
    lower = source < np.nanmax(source) * 38.9 / 40
    np.testing.assert_allclose(ours[lower], theirs[lower], 0, 1e-5 * np.nanmax(theirs))
    assert np.nanmin(ours[~lower]) >= ours[lower].max()


def test_colours_above_a_threshold(inputs):
    """An amplitude within rounding of the threshold may fall either way, as 1 of 1,281."""
    both("fod2dec @fod OUT -threshold 0.2", inputs)
    ours, theirs = (each.data for each in images())
    errors = abs(ours - theirs).max(axis=3) / theirs.max()
    assert np.mean(errors < 1e-5) > 0.97
    assert errors.max() < 1e-3
