"""One compilation serves many numbers of volumes, and the padding changes no result."""

import jax.numpy as jnp
import numpy as np
import pytest

import mrplug
from mrplug import Kernel
from tests.running import run


def running_sums(values, *, table):
    return {"sums": table @ values, "last": values[-1]}


@pytest.mark.parametrize("library", [np, jnp])
def test_an_input_is_lengthened_and_a_result_trimmed(library):
    values = np.arange(1, 11, dtype=np.float32).reshape(2, 5)
    table = np.pad(np.tri(5), (0, 11))
    kernel = Kernel(running_sums, {"table": table}, width=Kernel.roomy(5), trim={"sums": 5})
    results = mrplug.apply_kernel(kernel, library.asarray(values))
    np.testing.assert_array_equal(results["sums"], values.cumsum(axis=1))
    np.testing.assert_array_equal(results["last"], values[:, 0])


def test_sizes_are_few_and_close():
    counts = np.arange(1, 1000)
    sizes = np.array([Kernel.roomy(count) for count in counts])
    assert (sizes >= counts).all()
    assert (sizes[50:] <= 1.25 * counts[50:]).all()
    assert len(set(sizes[:288])) <= 15


@pytest.mark.parametrize(
    "line",
    [
        "dwi2tensor cut.mif out.mif -predicted_signal same.mif",
        "amp2sh cut.mif out.mif -lmax 4 -shells 2500",
    ],
)
def test_a_volume_less_and_another_size_need_no_compilation(phantom, line, capsys):
    table = np.c_[phantom.gradients.directions, phantom.gradients.bvalues]
    for dropped in (1, 2):
        data = phantom.dwi.data[dropped:, :, :, :-dropped]
        mrplug.save_image(mrplug.Image.from_array(data, phantom.dwi.affine), "cut.mif", force=True)
        np.savetxt("cut.b", table[:-dropped])
        capsys.readouterr()
        run(f"{line} -grad cut.b -info -force")
    assert "compiled" not in capsys.readouterr().err
    if "same.mif" in line:
        assert mrplug.load_image("same.mif").data.shape == data.shape
