"""A plugin that was written for release 0.1.0 still works."""

from functools import partial
from pathlib import Path

import numpy as np
import pytest

import mrplug
from mrplug.testing import assert_images_close, run_program


@pytest.fixture
def run(install_plugin):
    source = Path(__file__).with_name("released_plugin.py").read_text()
    program = partial(run_program, env=install_plugin("released_plugin", source))

    def run(line, status=0):
        done = program(*line.split())
        assert done.returncode == status, done.stderr
        return done

    return run


def test_images_and_kernels(run, scan):
    done = run(
        "voxels dwi.mif out.mif sum.nii -times 2 -mask mask.mif -shells 1000 -strides 2,3,4,1"
    )
    inside = scan.mask.data.astype(bool)
    assert done.stdout == f"{inside.sum()} 1000\n"
    out = mrplug.load_image("out.mif")
    assert (out.header.strides, out.entries["made"]) == ((2, 3, 4, 1), "here")
    np.testing.assert_allclose(
        out.data, np.where(inside[..., None], 2 * scan.dwi.data[..., :2], -1)
    )
    sums = mrplug.Image.from_array(scan.dwi.data.sum(axis=3), scan.dwi.affine)
    assert_images_close("sum.nii", sums)


def test_other_files(run, phantom):
    mrplug.save_tractogram(phantom.tracks, "in.tck")
    Path("rows.txt").write_text("1 0 0\n# comment\n0 1 0\n")
    run("files in.tck rows.txt text.txt x-")
    assert Path("text.txt").read_text() == "created"
    assert Path("x-reserved.txt").read_text() == "reserved"
    assert len(mrplug.load_tractogram("x-all.tck")) == len(phantom.tracks)
    np.testing.assert_array_equal(mrplug.load_tractogram("x-b.tck")[1], phantom.tracks[2])
    assert mrplug.load_image("x-ones.nii").data.dtype == np.uint8
    Path("rows.txt").write_text("1 0 0\n# comment\n0 -1 0\n")
    assert "is negative" in run("files in.tck rows.txt other.txt y-", status=1).stderr
    assert not list(Path().glob("y-*"))


def test_parameters_and_messages(run):
    done = run(
        "talk one two -flag -count 3 -folder here -kind b -pair 1 x -many 1 -many 2.5 -ints 1,4:5 "
        "-floats 0.5,2 -info -force -nthreads 2 -config Mine 1 -device cpu"
    )
    expected = [["one", "two"], True, 3, "here", "b", (1, "x"), [1.0, 2.5], [1, 4, 5], [0.5, 2.0]]
    assert done.stdout == f"{expected!r}\n"
    assert all(word in done.stderr for word in ("warned", "said", "informed"))


def test_image_formats(run):
    np.savez("peaks.npz", data=np.full((2, 2, 2, 3), 3**-0.5), affine=np.eye(4))
    Path("peaks.link").write_text("peaks.npz")
    assert "read an array" in run("peaks2amp peaks.link amp.npz").stderr
    np.testing.assert_allclose(np.load("amp.npz")["data"], 1, rtol=1e-6)
    assert Path("amp.note").read_text() == "a second file"
    run("peaks2amp peaks.npz amp.bare")
    assert Path("amp.bare").read_bytes()[:4] == b"  1 "
    np.testing.assert_allclose(np.fromfile("amp.bare", "f4", offset=4), np.ones(8), rtol=1e-6)
    error = run("peaks2amp peaks.npz amp.link", status=1).stderr
    assert "amp.link" in error and "links are read only" in error


def test_tractogram_formats(run, install_plugin):
    source = """
        import mrplug

        def copy(ctx: mrplug.Context, source: mrplug.FileIn, target: mrplug.FileOut) -> None:
            ctx.write_tractogram(ctx.open_tractogram(source), target)

        @mrplug.hookimpl
        def mrplug_commands():
            return [copy]
    """
    install_plugin("copier", source)
    np.savetxt("in.ends", ends := np.arange(18.0).reshape(3, 6))
    run("copy in.ends out.ends")
    np.testing.assert_array_equal(np.loadtxt("out.ends"), ends)
