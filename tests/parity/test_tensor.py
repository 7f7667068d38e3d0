import nibabel as nib
import numpy as np
import pytest

import mrplug
from mrplug.testing import voxel_errors
from tests import truth
from tests.running import run

pytestmark = pytest.mark.mrtrix


def save_scan(phantom, codes):
    nib.save(image := truth.stored_as(phantom.dwi.data, codes), "dwi.nii")
    np.savetxt("bvecs", truth.fsl_vectors(phantom.gradients.directions, image.affine).T)
    np.savetxt("bvals", phantom.gradients.bvalues[None])
    return image


@pytest.mark.parametrize("suffix", ["mif", "mif.gz", "mih", "nii", "nii.gz", "img", "mgh", "mgz"])
@pytest.mark.parametrize("codes", ["RAS", "LAS", "LPS", "PSL"])
def test_orientations_and_formats(phantom, agree, codes, suffix):
    save_scan(phantom, codes)
    nib.save(truth.stored_as(phantom.mask.data.astype("u1"), "IRP"), "mask.nii")
    truth.mrtrix("mrconvert", "dwi.nii", f"scan.{suffix}")
    out = {"mih": "mif", "img": "nii"}.get(suffix, suffix)
    agree(f"dwi2tensor scan.{suffix} OUT/dt.{out} -fslgrad bvecs bvals -mask mask.nii")
    strides = [
        truth.mrtrix("mrinfo", f"{side}/dt.{out}", "-strides") for side in ("ours", "theirs")
    ]
    assert strides[0] == strides[1]


@pytest.mark.parametrize(
    ("options", "tolerance"),
    [
        ("-b0 OUT/b0.mif -predicted_signal OUT/signal.mif", 1e-5),
        ("-ols -iter 0", 1e-5),
        ("-ols", 1e-5),
        ("-iter 0", 1e-5),
        ("-iter 10", 1e-5),
        ("-dkt OUT/dkt.mif", 1e-4),
    ],
)
def test_options(scan, agree, options, tolerance):
    agree(f"dwi2tensor dwi.mif OUT/dt.mif {options}", tolerance)


def same_axes(ours, theirs, tolerance):
    found, wanted = (truth.voxels(path).reshape(-1, 3) for path in (ours, theirs))
    assert np.minimum(voxel_errors(found, wanted), voxel_errors(-found, wanted)).max() <= tolerance


def test_metrics_with_negative_eigenvalues(scan, agree):
    tensors = np.random.default_rng(0).normal(3e-4, 1e-3, (*scan.mask.shape, 6)).astype("f4")
    mrplug.save_image(mrplug.Image.from_array(tensors, scan.mask.affine), "dt.mif")
    maps = " ".join(f"-{n} OUT/{n}.mif" for n in ("adc", "fa", "ad", "rd", "cl", "cp", "cs"))
    agree(f"tensor2metric dt.mif {maps} -value OUT/value.mif -num 3,1 -mask mask.mif", 1e-4)
    for modulate in ("none", "FA", "eigval"):
        line = f"tensor2metric dt.mif -vector OUT/v.mif -num 1:3 -modulate {modulate}"
        agree(line, compare=same_axes)


@pytest.mark.parametrize("codes", ["RAS", "LAS", "PSL", "PSR"])
def test_fsl_directions_fitted_from_raw_bvecs(phantom, codes):
    image = save_scan(phantom, codes)
    raw = np.c_[np.loadtxt("bvecs").T, np.loadtxt("bvals")]
    tensors = truth.fit_tensors(image.get_fdata().reshape(-1, 94), raw)[0]
    principal = np.linalg.eigh(truth.as_matrices(tensors))[1][..., 2].reshape(*image.shape[:3], 3)
    nib.save(nib.Nifti1Image(principal, image.affine), "dyads.nii")
    run("peaksconvert dyads.nii ours.mif -in_reference fsl")
    truth.mrtrix("dwi2tensor", "dwi.nii", "dt.mif", "-fslgrad", "bvecs", "bvals")
    truth.mrtrix("tensor2metric", "dt.mif", "-vector", "theirs.mif", "-modulate", "none")
    fibre = phantom.peaks.data.any(axis=3).ravel()
    sines = np.cross(truth.voxels("ours.mif"), truth.voxels("theirs.mif"))
    assert abs(sines[fibre]).max() < 1e-4
