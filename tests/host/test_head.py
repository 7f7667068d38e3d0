"""The synthetic head agrees with its own truth."""

import numpy as np
import pytest

from mrplug.testing import anatomy, make_head
from mrplug_connectome import assign_streamlines
from tests.truth import fit_tensors


@pytest.fixture(scope="module")
def head():
    return make_head(voxel_size=4, snr=None)


def test_bending_is_undone_and_keeps_volumes():
    flat = np.random.default_rng(0).uniform(-60, 60, (500, 3))
    np.testing.assert_allclose(anatomy.flatten(anatomy.bend(flat)), flat, atol=1e-6)
    steps = anatomy.bend(flat[:, None] + 1e-6 * np.eye(3)) - anatomy.bend(flat)[:, None]
    np.testing.assert_allclose(np.linalg.det(steps / 1e-6), 1, atol=1e-4)


def test_the_signal_follows_the_peaks(head):
    np.testing.assert_allclose(head.tissues.data.sum(axis=-1), head.mask.data, atol=1e-6)
    single = np.linalg.norm(head.peaks.data[..., :3], axis=-1) > 0.9999
    table = np.c_[head.gradients.directions, head.gradients.bvalues]
    tensors = fit_tensors(head.dwi.data[single][::50], table)[0]
    axes = np.linalg.eigh(tensors[:, [[0, 3, 4], [3, 1, 5], [4, 5, 2]]])[1][..., -1]
    assert abs((axes * head.peaks.data[single][::50, :3]).sum(axis=1)).min() > 0.999


def test_the_fibres_follow_the_peaks_from_node_to_node(head):
    middles = np.array([line[len(line) // 2 - 1 :][:2] for line in head.tracks if len(line) > 30])
    voxels = np.round((middles[:, 0] - head.peaks.affine[:3, 3]) / 4).astype(int)
    peaks = head.peaks.data[tuple(voxels.T)].reshape(-1, 3, 3)
    steps = middles[:, 1] - middles[:, 0]
    sizes = np.linalg.norm(peaks, axis=2) * np.linalg.norm(steps, axis=1)[:, None]
    cosines = abs(np.einsum("nkj,nj->nk", peaks, steps)) / np.maximum(sizes, 1e-9)
    assert np.median(cosines.max(axis=1)) > 0.999
    assert (assign_streamlines(head.tracks, head.nodes) == head.assignments).mean() > 0.85
    assert np.unique(head.nodes.data).tolist() == list(range(85))
    assert (head.connectome[tuple(head.assignments.T - 1)] > 0).all()
