"""Round trips, and damaged bytes that give mrplug's own error or a readable file."""

from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

import mrplug
from mrplug.io.numbers import read_numbers
from mrplug.testing import assert_images_close
from tests.truth import OBLIQUE

pytestmark = pytest.mark.filterwarnings("ignore::mrplug.MrplugWarning", "error::RuntimeWarning")

TYPES = ["?", "i1", "u1", "<i2", ">u2", ">i4", "<u4", "<i8", ">u8", "<f4", ">f4", ">f8", "<c8"]
TEXT = st.text(st.characters(exclude_categories=["Cs", "Cc", "Z"]), min_size=1)
JUNK = st.binary(max_size=4) | st.sampled_from(
    [b"nan", b"inf", b"-", b"\n", b",", b"0", b"1e400", b"99999999999", b":", b"END\n", b"\xff\xfe"]
)
EDITS = st.lists(st.tuples(st.floats(0, 1), st.integers(0, 6), JUNK), min_size=1, max_size=3)
LINES = st.lists(
    arrays(
        "f4", st.tuples(st.integers(0, 40), st.just(3)), elements=st.floats(-500, 500, width=32)
    ),
    max_size=8,
)


def damage(name, edits, keeps_length):
    content = bytearray(Path(name).read_bytes())
    for share, removed, junk in edits:
        place = int(share * len(content))
        content[place : place + (len(junk) if keeps_length else removed)] = junk
    Path(name).write_bytes(content)


@given(data=st.data(), suffix=st.sampled_from([".mif", ".mif.gz", ".mih"]), note=st.lists(TEXT))
def test_mif_round_trip(data, suffix, note):
    # Five axes of which one of the last two has a single place are read as four.
    shapes = array_shapes(min_dims=3, max_dims=5, max_side=3).filter(
        lambda s: len(s) < 5 or 1 not in s[3:]
    )
    values = data.draw(arrays(st.sampled_from(TYPES), shapes))
    ranks = data.draw(st.permutations(range(1, values.ndim + 1)))
    strides = [rank * data.draw(st.sampled_from([-1, 1])) for rank in ranks]
    entries = {"note": "\n".join(note)}
    image = mrplug.Image.from_array(values, OBLIQUE, entries)
    mrplug.save_image(image, f"a{suffix}", force=True, strides=",".join(map(str, strides)))
    found = mrplug.load_image(f"a{suffix}")
    np.testing.assert_array_equal(found.data, values)
    np.testing.assert_allclose(found.affine, OBLIQUE, atol=1e-12)
    assert (list(found.header.strides), found.entries) == (strides, entries)


@pytest.mark.parametrize("suffix", [".mif", ".mif.gz", ".nii", ".mgh"])
@given(edits=EDITS, keeps_length=st.booleans())
def test_damaged_images(suffix, edits, keeps_length):
    clean = mrplug.Image.from_array(np.ones((2, 2, 2, 2), "f4"), OBLIQUE)
    mrplug.save_image(clean, name := f"a{suffix}", force=True)
    damage(name, edits, keeps_length)
    with suppress(mrplug.MrplugError):
        image = mrplug.load_image(name)
        assert image.data.shape == image.shape
        assert np.isfinite(image.aligned().affine).all()
        if suffix.endswith(".gz"):
            assert_images_close(image, clean, 0)


@given(lines=LINES, note=TEXT)
def test_tck_round_trip(lines, note):
    tracks = mrplug.Tractogram.from_streamlines(lines, {"note": note})
    mrplug.save_tractogram(tracks, "a.tck", force=True)
    found = mrplug.load_tractogram("a.tck")
    assert [line.tolist() for line in found] == [line.tolist() for line in lines]
    assert found.entries["note"] == note


@given(lines=LINES, data=st.data())
def test_subsets_hold_their_streamlines(lines, data):
    chosen = data.draw(arrays(bool, (3, len(lines))))
    subsets = [([f"{k}.tck"], np.flatnonzero(row)) for k, row in enumerate(chosen)]
    with mrplug.library_context(force=True) as ctx:
        ctx.write_subsets(mrplug.Tractogram.from_streamlines(lines), subsets)
    for (name,), indices in subsets:
        found = [line.tolist() for line in mrplug.load_tractogram(name)]
        assert found == [lines[k].tolist() for k in indices]


@given(edits=EDITS, keeps_length=st.booleans())
def test_damaged_tck(edits, keeps_length):
    tracks = mrplug.Tractogram.from_streamlines([np.ones((3, 3)), np.ones((1, 3))])
    mrplug.save_tractogram(tracks, "a.tck", force=True)
    damage("a.tck", edits, keeps_length)
    with suppress(mrplug.MrplugError):
        found = mrplug.load_tractogram("a.tck")
        assert [len(line) for line in found] == found.counts.tolist()


@given(
    rows=st.lists(st.lists(st.floats(allow_nan=False), min_size=1, max_size=5), max_size=6),
    separator=st.sampled_from([" ", "\t", ", ", ";", "  "]),
    ending=st.sampled_from(["\n", "\r\n", "\r", "\n\n", " # c\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
)
def test_numbers_round_trip(rows, separator, ending, encoding):
    text = ending.join(separator.join(map(repr, row)) for row in rows)
    Path("a.txt").write_bytes(text.encode(encoding))
    found = read_numbers("a.txt")
    assert [found.values[a:b].tolist() for a, b in zip(found.starts, found.starts[1:])] == rows


@given(edits=EDITS, column=st.booleans())
def test_damaged_numbers(edits, column):
    Path("a.txt").write_text('x y\n1,5 2\n-3e2;"4"\n5 6 # c\n')
    damage("a.txt", edits, False)
    with suppress(mrplug.MrplugError):
        found = read_numbers("a.txt", column=column)
        assert found.table().size == len(found.values)
