"""Streamlines' visits to voxels, against exact geometry."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mrplug
from mrplug import CrossingFinder, Tractogram
from mrplug.compute.crossings import finder
from tests.truth import OBLIQUE

SHAPE = 9, 7, 8
TOLERANCE = 0.005 * np.linalg.norm(OBLIQUE[:3, :3], axis=0).min()


def scanner(indices):
    return np.reshape(indices, (-1, 3)) @ OBLIQUE[:3, :3].T + OBLIQUE[:3, 3]


def followed(lines, **options):
    tracks = Tractogram.from_streamlines(lines)
    with mrplug.active_context() as ctx:
        cross = CrossingFinder(ctx, OBLIQUE, SHAPE, **options)
        (found,) = tracks.map(ctx, lambda _, batch: cross(batch))
    return found


def exact_lengths(start, stop):
    """The mm in each voxel of a straight line between two indices."""
    cuts = [[0, 1]] + [
        (np.arange(n + 1) - 0.5 - a) / (b - a) for a, b, n in zip(start, stop, SHAPE)
    ]
    cuts = np.unique(np.concatenate(cuts).clip(0, 1))
    voxels = np.rint(start + np.outer((cuts[1:] + cuts[:-1]) / 2, stop - start)).astype(int)
    inside = ((voxels >= 0) & (voxels < SHAPE)).all(axis=1)
    lengths = np.diff(cuts) * np.linalg.norm(OBLIQUE[:3, :3] @ (stop - start))
    flat = np.ravel_multi_index(tuple(voxels[inside].T), SHAPE)
    return np.bincount(flat, lengths[inside], np.prod(SHAPE))


@settings(max_examples=25)
@given(st.integers(0, 1 << 30), st.sampled_from([2, 3, 40]))
def test_straight_lines_have_their_exact_lengths(seed, points):
    ends = np.random.default_rng(seed).uniform(-3, 11, (12, 2, 3))
    lines = [scanner(np.linspace(*pair, points)) for pair in ends]
    found, table = followed(lines), np.zeros((len(lines), np.prod(SHAPE)))
    np.add.at(table, (found.owners, found.voxels), found.lengths)
    np.testing.assert_allclose(table, [exact_lengths(*pair) for pair in ends], atol=3 * TOLERANCE)
    chords = np.array([line[-1] - line[0] for line in lines])
    total = np.linalg.norm(chords, axis=1)
    assert table.sum() + found.outside == pytest.approx(total.sum(), rel=1e-5)
    along = (chords / total[:, None])[found.owners] * found.lengths[:, None]
    np.testing.assert_allclose(found.chords, along, atol=1e-4)


def test_streamlines_without_length_keep_their_numbers():
    line, point = scanner([[1, 1, 1], [2, 1, 1]]), scanner([3, 3, 3])
    found = followed([[], point, line, [], [], np.vstack([point, point]), line, point])
    assert found.owners.tolist() == [2, 2, 6, 6] and found.lengths.flags.writeable
    assert found.voxels.tolist() == [np.ravel_multi_index((x, 1, 1), SHAPE) for x in (1, 2)] * 2


@pytest.mark.parametrize("upsample", [1, 3])
def test_the_sizes_of_calls_and_chunks_change_nothing(monkeypatch, upsample):
    """Long steps overfill the small chunks and results, and streamlines span several calls."""
    rng = np.random.default_rng(1)
    lines = [scanner(rng.uniform(-1, 9, (count, 3))) for count in (300, 2, 0, 1, 90, 5)]
    lines.append(scanner(4 + np.cumsum(rng.normal(0, 0.02, (700, 3)), axis=0)))
    lines.append(np.array([[0, 0, 0], [3e38, 0, 0], [-3e38, 1, 1], [1, 1, 1]]))
    lines.append(lines[1])
    usual = followed(lines, upsample=upsample)
    for name, value in {"WINDOW": 256, "CPU_CHUNK": 128, "CPU_BLOCK": 16}.items():
        monkeypatch.setattr(finder, name, value)
    assert len(usual.owners) > 2000 and usual.owners[-1] == len(lines) - 1
    for one, other in zip(usual, followed(lines, upsample=upsample)):
        np.testing.assert_allclose(one, other, rtol=1e-5, atol=1e-5)
