import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from threading import Barrier

import nibabel as nib
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mrplug
from mrplug import Fixels, Image, MrplugError
from tests.truth import OBLIQUE, stored_as, unit


def make(seed=0, shape=(4, 5, 3)):
    random = np.random.default_rng(seed)
    counts = random.integers(0, 4, shape)
    directions = np.float32(unit(random.normal(size=(counts.sum(), 3))))
    header = mrplug.make_header(shape, np.dtype("f4"), OBLIQUE)
    return Fixels(header, counts, np.cumsum(counts).reshape(shape) - counts, directions)


def write(folder, fixels, name="a.mif", suffix=None, before_commit=lambda: None):
    with mrplug.library_context() as ctx:
        mrplug.write_fixels(ctx, folder, fixels, suffix)
        mrplug.write_fixel_data(ctx, Path(folder, name), fixels, np.arange(len(fixels)) / 2)
        before_commit()


def read(path, fixels):
    with mrplug.library_context() as ctx:
        return mrplug.read_fixel_data(ctx, path, fixels)


def rewrite(path, change):
    mrplug.save_image(change(mrplug.load_image(path)), path, force=True)


@pytest.mark.parametrize("suffix", [".mif", ".nii", ".mif.gz", ".nii.gz"])
def test_more_fixels_than_nifti_1_can_count(suffix):
    made = make(shape=(30, 30, 30))
    write("f", made, f"a{suffix}", suffix)
    found = mrplug.load_fixels("f")
    assert len(found) > 2**15 and (found.identity, found.suffix) == (made.identity, suffix)
    assert np.array_equal(found.directions, made.directions)
    np.testing.assert_allclose(found.positions, made.positions, atol=1e-4)
    assert np.array_equal(read(f"f/a{suffix}", found)[:, 0], np.arange(len(made)) / 2)
    if "nii" in suffix:
        assert isinstance(nib.load(f"f/directions{suffix}"), nib.Nifti2Image)


@settings(max_examples=12)
@given(st.permutations(range(3)), st.lists(st.booleans(), min_size=3, max_size=3))
def test_an_index_in_any_storage_order(tmp_path_factory, order, flips):
    folder, made = tmp_path_factory.mktemp("fixels"), make()
    write(folder, made)
    (folder / "index.mif").unlink()
    codes = "".join(("RL", "AP", "SI")[axis][flip] for axis, flip in zip(order, flips))
    index = np.stack([made.counts, made.offsets], axis=3).astype(np.uint32)
    stored_as(index, codes).to_filename(folder / "index.nii")
    assert np.array_equal(mrplug.load_fixels(folder).voxels, made.voxels)
    stored = mrplug.load_image(folder / "index.nii")
    turned = Fixels(stored.header.with_volumes(), *np.moveaxis(stored.data, 3, 0), made.directions)
    write(folder, turned, "b.mif")
    assert np.array_equal(read(folder / "b.mif", made), read(folder / "a.mif", turned))


@pytest.mark.parametrize("templates", [1, 2])
def test_many_runs_fill_one_folder_at_once(templates):
    """All have found the folder missing before any of them commits."""
    barrier, choices = Barrier(8, timeout=60), [make(0), make(1)]

    def add(number):
        try:
            write("new/f", choices[number % templates], f"{number}.mif", None, barrier.wait)
        except MrplugError as error:
            assert "belongs to other fixels" in str(error)
            return None
        return f"{number}.mif"

    with ThreadPoolExecutor(8) as pool:
        names = set(filter(None, pool.map(add, range(8))))
    assert len(names) == 8 // templates
    assert {path.name for path in Path("new/f").iterdir()} == {
        "index.mif",
        "directions.mif",
        *names,
    }
    assert all(len(read(f"new/f/{name}", mrplug.load_fixels("new/f"))) for name in names)
    assert [path.name for path in Path().iterdir()] == ["new"]


def test_data_of_other_fixels_of_the_same_count():
    made = make()
    other = replace(made, counts=made.counts[::-1], offsets=made.offsets[::-1])
    write("ours", made), write("theirs", other)
    with pytest.raises(MrplugError, match="made for other fixels"):
        read("theirs/a.mif", made)
    rewrite("theirs/a.mif", lambda image: image.with_entries(fixel_index=None))
    with pytest.raises(MrplugError, match="the index beside it"):
        read("theirs/a.mif", made)
    for foreign in (other, replace(made, directions=made.directions[::-1])):
        with pytest.raises(MrplugError, match="belongs to other fixels"):
            write("ours", foreign, "b.mif")
    # As when MRtrix3 has cropped a file, or has merged the headers of two.
    for mark in ("9999,0123456789abcdef", "variable"):
        rewrite("ours/a.mif", lambda image, mark=mark: image.with_entries(fixel_index=mark))
        assert len(read("ours/a.mif", made)) == len(made)


@pytest.mark.parametrize(
    ("name", "change", "words"),
    [
        ("index", lambda data: data[1:], "number each fixel once"),
        ("index", lambda data: data[..., 0], "two volumes"),
        ("index", lambda data: data * np.nan, "holds counts"),
        ("directions", lambda data: data[1:], "different folders"),
        ("directions", lambda data: data[:, :2], "n x 3 x 1"),
        ("directions", lambda data: data * 1j, "complex"),
    ],
)
def test_a_damaged_folder(name, change, words):
    write("f", make())
    rewrite(f"f/{name}.mif", lambda image: Image.from_array(change(image.data), image.affine))
    with pytest.raises(MrplugError, match=words):
        mrplug.load_fixels("f")


def test_a_folder_with_two_indices_or_none():
    write("f", make()), write("g", make(1), suffix=".nii")
    shutil.copy("g/index.nii", "f")
    for folder, words in {"f": "both", ".": "no index.mif", "h": "no such folder"}.items():
        with pytest.raises(MrplugError, match=words):
            mrplug.load_fixels(folder)
