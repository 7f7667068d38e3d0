from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

import mrplug
from mrplug.testing import assert_images_close
from tests.running import refused, run
from tests.truth import ORIENTATIONS, fsl_vectors, stored_as


@pytest.fixture
def table(scan):
    mrplug.save_image(scan.dwi, "dwi.nii")
    return np.c_[scan.gradients.directions, scan.gradients.bvalues]


def save_fsl(table, stem="dwi"):
    np.savetxt(f"{stem}.bvec", (table[:, :3] * [-1, 1, 1]).T)
    np.savetxt(f"{stem}.bval", table[:, 3:].T)


@pytest.mark.parametrize("codes", ORIENTATIONS)
def test_fsl_vectors_follow_the_stored_axes(table, codes):
    nib.save(image := stored_as(np.ones((2, 3, 4, len(table)), "f4"), codes), "a.nii")
    mrplug.save_image(mrplug.load_image("a.nii"), "a.mif")
    np.savetxt("bvecs", fsl_vectors(table[:, :3], image.affine))
    np.savetxt("bvals", table[:, 3])
    for name in ("a.nii", "a.mif"):
        found = mrplug.load_gradients(mrplug.load_image(name), fslgrad=("bvecs", "bvals"))
        np.testing.assert_allclose(found.directions, table[:, :3], atol=1e-6)


def test_sidecars_are_announced_and_nan_is_a_zero_vector(table, capsys):
    table[0, :3] = np.nan
    save_fsl(table)
    run("dwi2tensor dwi.nii a.mif")
    assert "dwi.bvec and dwi.bval" in capsys.readouterr().err
    run("dwi2tensor dwi.mif b.mif")
    assert_images_close("a.mif", "b.mif")


def test_bvalue_scaling():
    np.savetxt("grad.b", [[0, 0.5, 0, 2000], [0, 0, 1, 2000]])
    assert mrplug.load_gradients(grad="grad.b").bvalues.tolist() == [500, 2000]
    found = mrplug.load_gradients(grad="grad.b", bvalue_scaling=False)
    assert (found.bvalues.tolist(), found.directions[0].tolist()) == ([2000, 2000], [0, 1, 0])


@pytest.mark.parametrize("option", ["-bvalue_scaling no", "-config BValueScaling false"])
def test_bvalue_scaling_can_be_turned_off(table, option):
    np.savetxt("grad.b", table * [2, 2, 2, 1])
    run(f"dwi2tensor dwi.nii a.mif -grad grad.b {option}")
    run("dwi2tensor dwi.mif b.mif")
    assert_images_close("a.mif", "b.mif")


def test_usual_mistakes_get_a_hint(table):
    assert "-grad or -fslgrad" in refused("dwi2tensor dwi.nii dt.mif")
    save_fsl(table)
    assert "swapped" in refused("dwi2tensor dwi.nii dt.mif -fslgrad dwi.bval dwi.bvec")
    assert "3D" in refused("dwi2tensor mask.mif dt.mif -fslgrad dwi.bvec dwi.bval")
    np.savetxt("short.b", table[1:])
    assert "93 rows, but dwi.nii has 94" in refused("dwi2tensor dwi.nii dt.mif -grad short.b")
    np.savetxt("units.b", table / [1, 1, 1, 1000])
    assert "ms/um^2" in refused("dwi2tensor dwi.nii dt.mif -grad units.b")
    table[:4] = [1, 0, 0, 50]
    np.savetxt("fifty.b", table)
    assert "BZeroThreshold 51" in run("dwi2tensor dwi.nii a.mif -grad fifty.b").warnings[0]
    table[0] = [0, 0, 0, 1000]
    np.savetxt("trace.b", table)
    assert "trace image" in run("dwi2tensor dwi.nii b.mif -grad trace.b").warnings[0]
    Path("typo.b").write_text(Path("short.b").read_text() + "0 0 l 0\n")
    assert "typo.b, line 94" in refused("dwi2tensor dwi.nii dt.mif -grad typo.b")


def test_shells_cluster_by_density():
    bvalues = np.array([0, 20, 990, 1000, 1060, 1120, 1500, 2995, 3000, 3005.0])
    gradients = mrplug.Gradients(np.ones((10, 3)) / 3**0.5, bvalues)
    shells = mrplug.find_shells(gradients)
    assert [shell.volumes.tolist() for shell in shells] == [[0, 1], [2, 3, 4, 5], [7, 8, 9]]
    with pytest.warns(mrplug.MrplugWarning) as caught, mrplug.library_context() as ctx:
        assert mrplug.select_shells(ctx, gradients, [2900])[0].bvalue == 3000
        with pytest.raises(mrplug.MrplugError, match=r"b=2000; the shells are b=10 \(2"):
            mrplug.select_shells(ctx, gradients, [2000])
    assert "belong to no shell" in str(caught[0].message)
