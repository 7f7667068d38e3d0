import itertools
import subprocess
import sys
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mrplug
from mrplug import Image, Tractogram
from mrplug_tracks.editing import selecting
from tests.running import limited, refused, run
from tests.truth import OBLIQUE, stored_as, tck_lines, tck_rows


def along(xs):
    return np.float32([[x, 0, 0] for x in xs]).reshape(-1, 3)


def save(name, lines, **entries):
    tracks = Tractogram.from_streamlines(map(along, lines), entries)
    mrplug.save_tractogram(tracks, name, force=True)


def edited(line):
    run(f"tckedit {line} out.tck -force")
    return [points[:, 0].tolist() for points in tck_lines("out.tck")]


def plainly(lines, regions, least, ends_only, inverse, skip, number):
    """A streamline and a point at a time. A region is the whole numbers within 1 of its own."""
    include, ordered, exclude, masks = regions

    def near(x, centres):
        return [k for k, centre in enumerate(centres) if abs(x - centre) <= 1]

    selected = []
    for index, line in enumerate(lines):
        tested = line[:1] + line[-1:] if ends_only else line
        visits = [found[0] for x in tested if (found := near(x, ordered))]
        passes = (
            all(any(near(x, [centre]) for x in tested) for centre in include)
            and not any(near(x, exclude) for x in tested)
            and [k for k, _ in itertools.groupby(visits)] == list(range(len(ordered)))
            and abs(np.diff(line)).sum() >= (least or 0)
        )
        if not line or ((include or ordered or exclude or least) and passes == inverse):
            continue
        pieces = [line]
        if masks:
            runs = itertools.groupby(line, lambda x: bool(near(x, masks)) != inverse)
            pieces = [xs for kept, run in runs if len(xs := list(run)) > 1 and kept]
        selected += [[(index, piece) for piece in pieces]] * bool(pieces)
    return list(itertools.chain(*selected[skip:][:number]))


PLACES = st.integers(0, 7)


@settings(max_examples=100)
@given(
    st.lists(st.lists(PLACES, max_size=9), min_size=4, max_size=12),
    st.tuples(*[st.just([]) | st.lists(PLACES, max_size=2)] * 4),
    st.none() | st.integers(1, 12),
    st.booleans(),
    st.booleans(),
    st.sampled_from([0, 0, 1, 2]),
    st.none() | st.integers(1, 4),
)
def test_any_options(monkeypatch, lines, regions, least, ends_only, inverse, skip, number):
    monkeypatch.setattr(selecting, "BATCH_POINTS", 16)
    save("in.tck", lines)
    np.savetxt("w.txt", range(len(lines)))
    names = "include", "include_ordered", "exclude", "mask"
    words = [f"-{name} {x},0,0,1.2" for name, xs in zip(names, regions) for x in xs]
    numbers = {"minlength": least, "skip": skip, "number": number}
    words += [f"-{name} {value}" for name, value in numbers.items() if value]
    words += ["-ends_only"] * ends_only + ["-inverse"] * inverse
    found = edited(f"in.tck -tck_weights_in w.txt -tck_weights_out out.txt {' '.join(words)}")
    weights = map(float, Path("out.txt").read_text().split())
    expected = plainly(lines, regions, least, ends_only, inverse, skip, number)
    assert list(zip(weights, found, strict=True)) == expected


def test_inverse_honours_a_length_alone():
    save("in.tck", [[0, 5], [0, 1]])
    assert edited("in.tck -minlength 3 -inverse") == [[0, 1]]


@pytest.mark.parametrize("codes", ["RAS", "LPI", "SLA"])
def test_an_image_region_lies_in_scanner_space(codes):
    flags = np.random.default_rng(0).random((4, 5, 6)) < 0.3
    stored_as(np.uint8(flags), codes).to_filename("region.nii")
    centres = np.array(list(np.ndindex(flags.shape))) @ OBLIQUE[:3, :3].T + OBLIQUE[:3, 3]
    mrplug.save_tractogram(Tractogram.from_streamlines(centres[:, None] + 0.3), "in.tck")
    run("tckedit in.tck out.tck -include region.nii")
    found = np.concatenate(tck_lines("out.tck"))
    np.testing.assert_allclose(found, centres[flags.ravel()] + 0.3, atol=1e-5)


def test_inputs_are_joined_with_their_entries():
    save("a.tck", [[0, 1], [], [2, 3]], step_size="1", method="iFOD2", max_dist="9", roi="seed a")
    save("b.tck", [[4, 5], [6, 7]], step_size="2", method="iFOD2", roi="seed b")
    assert edited("a.tck b.tck -skip 1 -number 2 -exclude 90,0,0,1") == [[2, 3], [4, 5]]
    entries = mrplug.load_tractogram("out.tck").entries
    assert (entries["step_size"], entries["method"]) == ("variable", "iFOD2")
    assert (entries["prior_roi"], entries["roi"]) == ("seed a\nseed b", "exclude 90,0,0,1")
    assert "max_dist" not in entries
    assert len(edited("a.tck b.tck -number 0.003k")) == 3


def test_more_inputs_than_open_files():
    save("a.tck", [[0, 1]])
    assert limited("-n 64", "tckedit", *["a.tck"] * 200, "out.tck").returncode == 0
    assert len(tck_lines("out.tck")) == 200


def test_double_precision_in_the_other_byte_order():
    save("in.tck", [[0, 1, 2, 3], [7, 8]])
    rows = np.vstack([tck_rows("in.tck"), [np.inf] * 3]).astype(">f8")
    header = b"mrtrix tracks\ndatatype: Float64BE\ncount: 2\nfile: . 99\nEND\n"
    Path("double.tck").write_bytes(header.ljust(99) + rows.tobytes())
    assert edited("double.tck") == [[0, 1, 2, 3], [7, 8]]
    assert edited("double.tck -mask 1,0,0,1.5 -minlength 2") == [[0, 1, 2]]


def test_conversion_keeps_the_points_and_the_grid():
    lines = [np.random.default_rng(k).uniform(0, 3, (k, 3)) for k in (2, 5, 3)]
    lines = [line @ OBLIQUE[:3, :3].T + OBLIQUE[:3, 3] for line in lines]
    mrplug.save_tractogram(Tractogram.from_streamlines(lines), "a.tck")
    stored_as(np.zeros((4, 5, 6), np.uint8), "LPS").to_filename("grid.nii")
    for step in ("a.tck b.trk -template grid.nii", "b.trk c.trx", "c.trx d.trk", "d.trk e.tck"):
        assert not run(f"tckedit {step}").warnings
    for name in ("d.trk", "e.tck"):
        found = nib.streamlines.load(name).streamlines
        assert list(map(len, found)) == [2, 5, 3]
        np.testing.assert_allclose(found.get_data(), np.concatenate(lines), atol=1e-4)
    header = nib.streamlines.load("d.trk").header
    np.testing.assert_allclose(header["voxel_to_rasmm"], nib.load("grid.nii").affine, atol=1e-5)


def test_jax_is_not_imported():
    save("in.tck", [[0, 1, 2]])
    mrplug.save_image(Image.from_array(np.ones((3, 3, 3)), np.eye(4)), "mask.mif")
    words = ["tckedit", "in.tck", "out.tck", "-mask", "mask.mif", "-minlength", "1"]
    script = f"import sys, mrplug; mrplug.run(*{words}); sys.exit('jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("-tck_weights_in three.txt", ["three.txt", "has 3", "in.tck", "2 streamlines"]),
        ("-tck_weights_in nan.txt", ["nan.txt, line 2"]),
        ("in.tck -tck_weights_in three.txt", ["one tractogram"]),
        ("-minlength 5 -maxlength 2", ["-minlength 5", "-maxlength 2"]),
        ("-include 1,2,3", ["x,y,z,radius"]),
        ("-exclude missing.mif", ["missing.mif"]),
        ("cut.tck", ["cut.tck", "truncated"]),
    ],
)
def test_bad_input(line, words):
    save("in.tck", [[0, 1], [2, 3]])
    Path("cut.tck").write_bytes(Path("in.tck").read_bytes()[:-30])
    Path("three.txt").write_text("1 2 3\n")
    Path("nan.txt").write_text("1\nnan\n")
    message = refused(f"tckedit in.tck {line} out.tck -tck_weights_out out.txt")
    assert all(word in message for word in words), message


@pytest.mark.parametrize(
    ("line", "warning"),
    [
        ("-exclude far.mif", "far.mif: the streamlines do not overlap"),
        ("-number 5", "only 2"),
        ("-minweight 0.5", "-tck_weights_in"),
        ("-inverse", "no effect"),
    ],
)
def test_doubtful_input(line, warning):
    save("in.tck", [[100, 101], [102, 103]])
    mrplug.save_image(Image.from_array(np.ones((3, 3, 3)), np.eye(4)), "far.mif")
    (found,) = run(f"tckedit in.tck out.tck {line}").warnings
    assert warning in found
    assert len(tck_lines("out.tck")) == 2


@pytest.mark.parametrize(
    ("entries", "margin"),
    [
        ({}, 0),
        ({"step_size": "variable"}, 0),
        ({"step_size": "2"}, 0.2),
        ({"step_size": "2", "downsample_factor": "4"}, 0.25),
    ],
)
def test_the_limits_of_length_give_way_by_a_share_of_the_step(entries, margin):
    ends = [20 - margin - 0.01, 20 - margin + 0.01, 30 + margin - 0.01, 30 + margin + 0.01]
    save("in.tck", [[0, end] for end in ends], **entries)
    assert [line[1] for line in edited("in.tck -minlength 20 -maxlength 30")] == pytest.approx(
        ends[1:3]
    )


def test_negative_weights_are_left_out_with_a_warning():
    save("in.tck", [[0, 1], [0, 2], [0, 3]])
    Path("w.txt").write_text("1 -0.5 0")
    (warning,) = run("tckedit in.tck out.tck -tck_weights_in w.txt").warnings
    assert "w.txt: 1 weights are negative" in warning
    assert edited("in.tck -tck_weights_in w.txt -maxlength 9") == [[0, 1], [0, 3]]
    assert edited("in.tck -tck_weights_in w.txt -maxlength 9 -inverse") == [[0, 2]]


@pytest.mark.parametrize("name", ["in.trk", "in.trx"])
def test_further_data_are_not_lost_without_a_word(name):
    from trx.trx_file_memmap import TrxFile
    from trx.trx_file_memmap import save as save_trx

    data = {"data_per_streamline": {"sift": [[2.0]]}, "data_per_point": {"fa": [np.ones((2, 1))]}}
    tracks = nib.streamlines.Tractogram([along([0, 1])], affine_to_rasmm=np.eye(4), **data)
    if name == "in.trk":
        nib.streamlines.save(tracks, name)
    else:
        grid = nib.Nifti1Image(np.zeros((3, 3, 3), "u1"), np.eye(4))
        save_trx(TrxFile.from_tractogram(tracks, grid), name)
    (warning,) = run(f"tckedit {name} out.tck").warnings
    assert warning.startswith(name)
    assert warning.endswith("sift for each streamline, fa for each point")
