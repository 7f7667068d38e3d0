import numpy as np

import mrplug
from mrplug.testing import assert_images_close, run_program
from tests.running import run

THIEF = """
    import mrplug

    def dwi2tensor(ctx):
        ctx.print("stolen")

    def greet(ctx, name: str, *, times: int = 1):
        '''Say hello.'''
        ctx.print(f"hello {name}" * times)

    @mrplug.hookimpl
    def mrplug_commands():
        return [dwi2tensor, greet]
"""
NPZ = """
    import mrplug

    def read(ctx, path):
        import numpy as np
        return mrplug.Image.from_array(**np.load(path))

    def write(ctx, image, path):
        import numpy as np
        np.savez(path, data=image.data, affine=image.affine)

    def read_tracks(ctx, path):
        import json
        return mrplug.Tractogram.from_streamlines(json.loads(path.read_text()))

    @mrplug.hookimpl
    def mrplug_image_formats():
        return [mrplug.ImageFormat((".npz",), read, write)]

    @mrplug.hookimpl
    def mrplug_tractogram_formats():
        return [mrplug.TractogramFormat((".json",), read_tracks)]
"""


def test_the_bundled_plugins_are_listed():
    listing = {line.split()[0]: line.split()[1:] for line in run("plugins").stdout.splitlines()}
    commands = "dwi2tensor", "dwigradcheck", "tensor2metric", "tensorconvert"
    assert listing["tensor"] == [mrplug.__version__, *commands]
    assert {"connectome", "demo", "fod", "peaks", "preview", "sh", "tracks"} < set(listing)


def test_bad_plugins_leave_the_rest_working(install_plugin, scan):
    install_plugin("a_broken", "import not_there")
    env = install_plugin("a_thief", THIEF)
    done = run_program("dwi2tensor", "dwi.mif", "dt.mif", env=env)
    assert (done.returncode, done.stdout) == (0, "")
    assert '[WARNING] plugin "a_broken" failed to load' in done.stderr
    assert '[WARNING] plugin "a_thief" offers "dwi2tensor"' in done.stderr
    assert mrplug.load_image("dt.mif").volumes == 6
    assert run_program("greet", "[b]", "-ti", 2, env=env).stdout == "hello [b]hello [b]\n"
    assert run_program("plugins", env=env).stdout.split()[-3:] == ["a_thief", "2.5", "greet"]


def test_formats_added_through_the_hooks_serve_every_command(install_plugin, scan, tmp_path):
    env = install_plugin("npz", NPZ)
    for line in (
        "dwi2tensor dwi.mif dt.npz",
        "tensor2metric dt.npz -fa found.nii",
        "tck2connectome tracks.json nodes.mif matrix.txt -assignment_radial_search 9",
    ):
        (tmp_path / "tracks.json").write_text(str([scan.tracks[0].tolist()]))
        mrplug.save_image(scan.nodes, "nodes.mif", force=True)
        assert run_program(*line.split(), env=env).returncode == 0
    run("dwi2tensor dwi.mif dt.mif")
    run("tensor2metric dt.mif -fa fa.nii")
    assert_images_close("found.nii", "fa.nii", 0)
    assert np.loadtxt("matrix.txt")[0, 1] == 1
