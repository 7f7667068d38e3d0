"""The expected results for the steps from a scan to streamlines."""

import json
import os
from pathlib import Path

import numpy as np
import pytest

import mrplug
from mrplug.testing import voxel_errors
from tests.truth import voxels

pytestmark = pytest.mark.reference

FOLDER = os.environ.get("MRPLUG_REFERENCE_DATA")
CASES = json.loads(Path(FOLDER, "pipeline.json").read_text()) if FOLDER else [{"name": "all"}]
# The values of an image among which the largest expected one sets the scale of an error.
GROUPS = {
    "image": lambda values: values.reshape(1, -1),
    "voxel": lambda values: values,
    "element": lambda values: values.reshape(-1, 1),
}


def streamlines(path):
    return [np.asarray(points) for points in mrplug.load_tractogram(path)]


def matched_share(found, wanted, tolerance):
    """The share of wanted streamlines that were found, in any order and either direction."""
    alike = {}
    for points in found:
        alike.setdefault(len(points), []).extend([points, points[::-1]])
    stacks = {count: np.array(lines) for count, lines in alike.items()}

    def is_found(points):
        gaps = np.linalg.norm(stacks.get(len(points), points[None][:0]) - points, axis=2)
        return (gaps <= tolerance).all(axis=1).any()

    return np.mean([is_found(points) for points in wanted])


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_case(case, reference, tmp_path, monkeypatch):
    monkeypatch.chdir(reference / "inputs")
    mrplug.run(*(word.format(out=tmp_path) for word in case["command"].split()))
    for name, expected in case["expected"].items():
        paths = tmp_path / name, reference / "expected" / expected
        if case["compare"] == "streamlines":
            found, wanted = map(streamlines, paths)
            assert len(found) == len(wanted)
            assert matched_share(found, wanted, case["tolerance"]) >= 0.99
            continue
        affines = [mrplug.load_image(path).aligned().affine for path in paths]
        np.testing.assert_allclose(*affines, atol=1e-3)
        found, wanted = map(voxels, paths)
        assert found.shape == wanted.shape
        errors = voxel_errors(*map(GROUPS[case["compare"]], (found, wanted)))
        assert errors.max() <= case["tolerance"], name
