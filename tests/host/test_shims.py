import os
import subprocess
from pathlib import Path

import numpy as np
import pytest

import mrplug
from mrplug.testing import assert_images_close, make_phantom
from tests.running import refused, run


@pytest.fixture
def shims(tmp_path, monkeypatch):
    mrplug.run("shims", folder := tmp_path / "my 'bin'")
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")
    return folder


def test_a_script_runs_unchanged(scan, shims):
    assert {"dwi2tensor", "sh2peaks", "connectome2tck"} < set(os.listdir(shims))
    assert "batch" not in os.listdir(shims)
    Path("numpy.py").write_text("raise SystemExit('a file of the user was imported')")
    subprocess.run("dwi2tensor dwi.mif - | tensor2metric - -fa 'f a.mif'", shell=True, check=True)
    assert mrplug.load_image("f a.mif").entries["command_history"].count("mrplug ") == 2


def test_only_shims_are_replaced(shims):
    assert mrplug.run("shims", shims).outputs
    (shims / "amp2sh").write_text("mine")
    assert "already exists" in refused("shims", shims)


def test_nipype(shims, monkeypatch):
    monkeypatch.setenv("NIPYPE_NO_ET", "1")
    from nipype.interfaces import mrtrix3

    phantom = make_phantom(4)
    for name in ("dwi", "mask", "nodes"):
        mrplug.save_image(getattr(phantom, name), f"{name}.nii.gz")
    mrplug.save_tractogram(phantom.tracks, "tracks.tck")
    np.savetxt("bvecs", (phantom.gradients.directions * [-1, 1, 1]).T)
    np.savetxt("bvals", phantom.gradients.bvalues[None])
    inputs = {"in_file": "dwi.nii.gz", "in_mask": "mask.nii.gz", "grad_fsl": ("bvecs", "bvals")}
    tensor = mrtrix3.FitTensor(**inputs, nthreads=2).run().outputs.out_file
    mrtrix3.TensorMetrics(in_file=tensor, out_fa="fa.mif", out_evec="v.mif", modulate="FA").run()
    connectome = mrtrix3.BuildConnectome(in_file="tracks.tck", in_parc="nodes.nii.gz")
    matrix = np.loadtxt(connectome.run().outputs.out_file, delimiter=",")
    run("dwi2tensor dwi.nii.gz direct.mif -fslgrad bvecs bvals -mask mask.nii.gz")
    assert_images_close(tensor, "direct.mif", 0)
    assert mrplug.load_image("fa.mif").entries["command_history"].count("mrplug ") == 2
    np.testing.assert_array_equal(matrix, np.kron(np.eye(3), [[0, 100], [0, 0]]))
