"""The expected results of MRtrix3's test suite and development branch."""

import json
import os
from pathlib import Path

import numpy as np
import pytest

import mrplug
from mrplug.testing import voxel_errors
from tests.truth import matched_peaks, voxels

pytestmark = pytest.mark.reference

FOLDER = os.environ.get("MRPLUG_REFERENCE_DATA")
CASES = json.loads(Path(FOLDER, "cases.json").read_text()) if FOLDER else [{"name": "all"}]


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
