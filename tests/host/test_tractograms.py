import gzip
import os
import pickle
import sys
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

import mrplug
from mrplug.io import tractogram
from mrplug.io.formats import tck
from tests.truth import stored_as

RANDOM = np.random.default_rng(0)
LINES = [RANDOM.uniform(-40, 40, (count, 3)).astype("f4") for count in (5, 1, 30, 2)]
GRID = stored_as(np.zeros((30, 40, 50), "u1"), "LPS")
TURNED = [[0, -2, 0, 60], [2, 0, 0, -50], [0, 0, 2.5, -60], [0, 0, 0, 1]]
HOLDING = mrplug.Image.from_array(np.zeros((50, 60, 50), "u1"), TURNED)


def assert_same(found, wanted=LINES):
    assert len(found) == len(wanted)
    for one, other in zip(found, wanted):
        np.testing.assert_allclose(one, other, atol=1e-4)


def by_hand(datatype="Float32LE", code="<f4", count=4, ending=np.inf):
    rows = [row for line in LINES for row in (*line, [np.nan] * 3)] + [[ending] * 3] * bool(ending)
    header = f"mrtrix tracks   \ndatatype: {datatype}\ncount: {count}\nfile: . 101\nEND\n"
    Path("a.tck").write_bytes(header.encode().ljust(101) + np.array(rows, code).tobytes())
    return "a.tck"


@pytest.mark.parametrize(("datatype", "code"), tck.TYPES.items())
def test_data_types(datatype, code, monkeypatch):
    monkeypatch.setattr(tck, "INDEX_ROWS", 7)
    tracks = mrplug.load_tractogram(by_hand(datatype, code))
    assert_same(tracks)
    with mrplug.library_context() as ctx:
        ctx.write_subsets(tracks, [(["b.tck"], np.array([1, 2]))])
    assert_same(nib.streamlines.load("b.tck").streamlines, LINES[1:3])


def test_subsets_that_span_windows_and_batches(monkeypatch):
    monkeypatch.setattr(tck, "WINDOW_BYTES", 900)
    monkeypatch.setattr(tractogram, "BATCH_ROWS", 20)
    subsets = [([f"{step}.tck"], np.arange(0, 80, step)) for step in (1, 3, 7)]
    with mrplug.library_context() as ctx:
        ctx.write_subsets(mrplug.Tractogram.from_streamlines(LINES * 20), subsets)
    for step in (1, 3, 7):
        assert_same(nib.streamlines.load(f"{step}.tck").streamlines, (LINES * 20)[::step])


def test_a_stale_count_is_read_to_the_end():
    with pytest.warns(mrplug.MrplugWarning, match="counts 2 streamlines, but it holds 4"):
        assert_same(mrplug.load_tractogram(by_hand(count=2)))


@pytest.mark.parametrize("missing", [17, 24, 48])
def test_truncation(missing):
    os.truncate(by_hand(), os.path.getsize("a.tck") - missing)
    with pytest.raises(mrplug.MrplugError, match=r"a\.tck: truncated"):
        mrplug.load_tractogram("a.tck")


def test_trk_is_in_scanner_millimetres():
    header = {"voxel_to_rasmm": GRID.affine, "dimensions": GRID.shape, "voxel_order": "LPS"}
    header["voxel_sizes"] = GRID.header.get_zooms()
    theirs = nib.streamlines.Tractogram(LINES, affine_to_rasmm=np.eye(4))
    nib.streamlines.TrkFile(theirs, header).save("a.trk")
    assert_same(tracks := mrplug.load_tractogram("a.trk"))
    with pytest.warns(mrplug.MrplugWarning, match="b.trk: some points lie outside"):
        mrplug.save_tractogram(tracks, "b.trk")
    assert_same(nib.streamlines.load("b.trk").streamlines)
    os.truncate("a.trk", os.path.getsize("a.trk") - 5)
    with pytest.raises(mrplug.MrplugError, match=r"a\.trk.*truncated"):
        mrplug.load_tractogram("a.trk")


def test_trx(monkeypatch):
    from trx import trx_file_memmap

    tracks = mrplug.Tractogram.from_streamlines(LINES, grid=(HOLDING.affine, HOLDING.shape))
    mrplug.save_tractogram(tracks, "a.trx")
    assert_same(trx_file_memmap.load("a.trx").streamlines)
    assert_same(mrplug.load_tractogram("a.trx"))
    monkeypatch.setattr(os, "access", lambda *_: False)
    assert_same(pickle.loads(pickle.dumps(mrplug.load_tractogram("a.trx")))[:])
    mrplug.save_tractogram(mrplug.Tractogram.from_streamlines([]), "none.trx", template=HOLDING)
    assert len(mrplug.load_tractogram("none.trx")) == 0
    with pytest.raises(mrplug.MrplugError, match="empty streamline"):
        mrplug.save_tractogram(mrplug.Tractogram.from_streamlines([*LINES, []]), "b.trx")
    monkeypatch.setitem(sys.modules, "trx.trx_file_memmap", None)
    with pytest.raises(mrplug.MrplugError, match=r'pip install "\.\[trx\]"'):
        mrplug.load_tractogram("a.trx")


def test_repeated_header_lines():
    twice = "Float32LE\ndatatype: Float32LE"
    assert_same(mrplug.load_tractogram(by_hand(twice)))
    with pytest.raises(mrplug.MrplugError, match=r"a\.tck.*data type"):
        mrplug.load_tractogram(by_hand("Float32LE\ndatatype: Float64BE"))


@pytest.mark.parametrize("name", ["a.tck", "a.trk"])
def test_gzipped_tractograms(name):
    tracks = mrplug.Tractogram.from_streamlines(LINES)
    mrplug.save_tractogram(tracks, f"{name}.gz", template=HOLDING)
    packed = Path(f"{name}.gz").read_bytes()
    Path(name).write_bytes(gzip.decompress(packed))
    assert_same(nib.streamlines.load(name).streamlines)
    assert_same(mrplug.load_tractogram(f"{name}.gz"))
    Path(f"{name}.gz").write_bytes(packed[:-30])
    with pytest.raises(mrplug.MrplugError, match=r"\.gz: truncated"):
        mrplug.load_tractogram(f"{name}.gz")


@pytest.mark.parametrize("name", ["a.trk", "a.trx"])
@pytest.mark.parametrize("source", ["template", "opened", "none"])
def test_dipy_accepts_the_grid(name, source, recwarn):
    from dipy.io.streamline import load_tractogram

    mrplug.save_image(mrplug.Image.from_nibabel(GRID), "small.nii")
    mrplug.save_image(HOLDING, "holding.nii")
    with mrplug.library_context() as ctx:
        ctx.open_image("small.nii")
        if source == "opened":
            ctx.open_image("holding.nii")
        tracks = mrplug.Tractogram.from_streamlines(LINES)
        ctx.write_tractogram(tracks, name, HOLDING if source == "template" else None)
    assert ["-template" in text for text in ctx.warnings] == [True] * (source == "none")
    assert_same(load_tractogram(name, "same" if source == "none" else "holding.nii").streamlines)


@pytest.mark.parametrize("name", ["a.tck", "a.trk", "a.trx", "a.tck.gz"])
@pytest.mark.parametrize("late", ["", "x" * 5000])
def test_streamlines_are_written_as_they_come(name, late, monkeypatch):
    monkeypatch.setattr(tck, "WRITE_BYTES", 100)
    with mrplug.library_context() as ctx, ctx.create_tractogram(name, {"a": "1"}, HOLDING) as out:
        for part in (LINES[:3], [], LINES[3:]):
            out.append(np.concatenate([np.empty((0, 3)), *part]), np.array([*map(len, part)]))
        out.entries |= {"total_count": "9", "late": late}
    assert os.listdir() == [name]
    assert_same(tracks := mrplug.load_tractogram(name))
    if ".tck" in name:
        assert tracks.entries == {"a": "1", "total_count": "9", "late": late}
