"""The expected results of MRtrix3's test suite and development branch."""

import json
import os
from pathlib import Path

import numpy as np
import pytest

import mrplug
from mrplug.testing import voxel_errors
from tests.truth import fit_tensors, matched_peaks, voxels

pytestmark = pytest.mark.reference

FOLDER = os.environ.get("MRPLUG_REFERENCE_DATA")
CASES = json.loads(Path(FOLDER, "cases.json").read_text()) if FOLDER else [{"name": "all"}]


def with_lost_voxels_fitted(wanted, words):
    """MRtrix3 loses a voxel whose first sample is NaN. There, the truth is a fit without it."""
    signals, lost = voxels(words[1]), np.isnan(wanted).any(axis=1)
    np.testing.assert_array_equal(lost, np.isnan(signals[:, 0]))
    gradients = mrplug.load_gradients(mrplug.load_image(words[1]))
    wanted[lost] = fit_tensors(signals[lost], np.c_[gradients.directions, gradients.bvalues])[0]
    return wanted


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_case(case, reference, tmp_path, monkeypatch):
    monkeypatch.chdir(reference / "inputs")
    mrplug.run(*(word.format(out=tmp_path) for word in case["command"].split()))
    for name, expected in case["expected"].items():
        paths = tmp_path / name, reference / "expected" / expected
        if case["compare"] == "table":
            found, wanted = (np.loadtxt(p.read_text().replace(",", " ").split("\n")) for p in paths)
            np.testing.assert_array_equal(found, wanted)
            continue
        affines = [mrplug.load_image(path).aligned().affine for path in paths]
        np.testing.assert_allclose(*affines, atol=1e-3)
        found, wanted = map(voxels, paths)
        if case["name"] == "tensor_nan":
            wanted = with_lost_voxels_fitted(wanted, case["command"].split())
        if case["compare"] == "image":
            found, wanted = found.reshape(1, -1), wanted.reshape(1, -1)
        errors = voxel_errors(found, wanted)
        if case["compare"] == "axis":
            errors = np.minimum(errors, voxel_errors(-found, wanted))
        passed = errors <= case["tolerance"]
        filled = wanted.any(axis=1)
        assert passed[~filled].all() or "share" in case
        assert passed[filled].mean() >= case.get("share", 1), errors.max()


def test_sh2peaks_finds_the_reference_peaks(reference):
    mrplug.run("sh2peaks", reference / "inputs/fod.mif", "peaks.mif")
    assert matched_peaks(voxels("peaks.mif"), voxels(reference / "inputs/peaks.mif")) >= 0.99
    assert json.loads(mrplug.run("peaksvalidate", "peaks.mif", "-json").stdout)["valid"]
