"""Chosen slices and volumes, images over images, and fixels."""

import nibabel as nib
import numpy as np
import pytest

import mrplug
from tests.plugins.test_preview import picture
from tests.running import refused
from tests.truth import stored_as


@pytest.fixture(autouse=True)
def images():
    """Volume 1 is bright only in axial slice 2. The mask lies right, anterior and superior."""
    data = np.full((10, 10, 10, 2), 0.1, "f4")
    data[0] = 0.5
    data[:, :, 2, 1] = 1
    nib.save(stored_as(data, "LPI", np.eye(4)), "two.nii")
    mask, fine = np.zeros((20, 20, 20), "u1"), np.diag([0.5, 0.5, 0.5, 1])
    mask[8:, 8:, 8:] = 1
    for codes in ("RAS", "ILP"):
        nib.save(stored_as(mask, codes, fine), f"{codes}.nii")


def test_a_slice_and_a_volume():
    def axial(*words):
        pixels = picture("two.nii", "-volume", 1, *words)
        return pixels[:, : pixels.shape[1] // 3].mean()

    assert axial("-slice", "axial", 2) > 3 * axial("-slice", "axial", 3)
    assert "volumes are 0 to 1" in refused("preview two.nii x.png -volume 2")
    assert "axial slices are 0 to 9" in refused("preview two.nii x.png -slice axial 10")


@pytest.mark.parametrize("option", ["-outline", "-parcellation", "-overlay"])
def test_an_overlay_lies_at_its_place_in_space(option):
    drawn = picture("two.nii", option, "RAS.nii")
    np.testing.assert_array_equal(drawn, picture("two.nii", option, "ILP.nii"))
    changed = abs(drawn - picture("two.nii")).max(axis=2)[:, : drawn.shape[1] // 3] > 0.05
    down, across = np.argwhere(changed).mean(axis=0) / changed.shape
    assert down < 0.47 and across > 0.53


def test_fixels_by_value_and_threshold():
    grid = mrplug.load_image("two.nii").aligned().header.with_volumes()
    counts, offsets = np.ones((10, 10, 10), int), np.arange(1000).reshape(10, 10, 10)
    fixels = mrplug.Fixels(grid, counts, offsets, np.tile([0.6, 0.8, 0], (1000, 1)))
    with mrplug.library_context() as ctx:
        mrplug.write_fixels(ctx, "f", fixels)
        mrplug.write_fixel_data(ctx, "f/x.mif", fixels, fixels.positions[:, 0])

    def sticks(*words):
        pixels = picture(*words)
        pixels = pixels[:, : int(0.3 * pixels.shape[1])]
        return np.argwhere(np.ptp(pixels, axis=2) > 0.4)[:, 1]

    every, right = sticks("f/x.mif"), sticks("f/x.mif", "-threshold", "f/x.mif", 7)
    assert 0.2 < len(right) / len(every) < 0.45
    assert right.mean() > every.mean() + 50
    assert len(sticks("f")) > len(right)
    assert "go with fixels" in refused("preview two.nii x.png -threshold f/x.mif 1")
