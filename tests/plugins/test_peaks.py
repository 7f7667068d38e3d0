import itertools
import json

import nibabel as nib
import numpy as np
import pytest

import mrplug
from mrplug.testing import run_program
from mrplug_peaks import convert_peaks, peak_amplitudes, validate_peaks
from tests import truth
from tests.running import one_error, refused, run

FORMATS = ["unitspherical", "spherical", "unit3vector", "3vector"]
SIDES = list(itertools.product(FORMATS, ["xyz", "ijk", "fsl"]))
VECTORS = np.random.default_rng(0).normal(size=(2, 3, 4, 2, 3))
EMPTY = np.random.default_rng(1).random((2, 3, 4, 2, 1)) < 0.3


def encoded(vectors, name, fill):
    x, y, z = np.moveaxis(vectors, -1, 0)
    length = np.linalg.norm(vectors, axis=-1)
    angles = [np.arctan2(y, x), np.arccos(z / length)]
    parts = {"unitspherical": angles, "spherical": [length, *angles], "3vector": [x, y, z]}
    slots = truth.unit(vectors) if name == "unit3vector" else np.stack(parts[name], axis=-1)
    filled = np.where(EMPTY, np.nan if name == "unitspherical" else fill, slots)
    return filled.reshape(2, 3, 4, -1).astype(np.float32)


def assert_holds(path, wanted):
    np.testing.assert_allclose(truth.voxels(path), wanted.reshape(24, -1), atol=2e-5)


def save(values, name="in.mif"):
    mrplug.save_image(mrplug.Image.from_array(values, truth.OBLIQUE), name, force=True)


@pytest.mark.parametrize("fill", [0, np.nan])
@pytest.mark.parametrize("source", SIDES, ids="-".join)
def test_all_conversions(source, fill):
    affine = truth.stored_as(VECTORS, "ALS").affine

    def values(side, vectors=VECTORS, fill=fill):
        return encoded(vectors @ truth.image_axes(affine, side[1]), side[0], fill)

    nib.save(truth.stored_as(values(source), "ALS"), "in.nii")
    for target in SIDES:
        options = "-in_format {} -in_reference {} -out_format {} -out_reference {} -force"
        warnings = run(f"peaksconvert in.nii out.nii {options.format(*source, *target)}").warnings
        run(f"peaksconvert out.nii back.nii {options.format(*target, *source)}")
        names = source[0], target[0]
        kept = truth.unit(VECTORS) if "unit" in "".join(names) else VECTORS
        left = np.nan if "unitspherical" in names else fill
        assert_holds("out.nii", values(target, kept, left))
        assert_holds("back.nii", values(source, kept, left))
        assert bool(warnings) == ("unit" in target[0] and "unit" not in source[0])
        if target[0].endswith("vector"):
            run("peaksvalidate out.nii")


@pytest.mark.parametrize("reference", ["ijk", "fsl"])
@pytest.mark.parametrize("codes", truth.ORIENTATIONS)
def test_every_storage_orientation(codes, reference):
    def along(affine):
        return encoded(VECTORS @ truth.image_axes(affine, reference), "3vector", 0)

    scanner = encoded(VECTORS, "3vector", 0)
    nib.save(image := truth.stored_as(scanner, codes), "xyz.nii")
    mrplug.save_image(mrplug.load_image("xyz.nii"), "xyz.mif")
    nib.save(truth.stored_as(along(image.affine), codes), "own.nii")
    for source, suffix, strides in itertools.product(
        ["xyz.nii", "xyz.mif", f"own.nii -in_reference {reference}"],
        ["nii", "mif"],
        ["", "-strides -3,1,-2,4"],
    ):
        run(f"peaksconvert {source} out.{suffix} -out_reference {reference} {strides} -force")
        run(f"peaksconvert out.{suffix} back.mif -in_reference {reference} -force")
        declared = (nib.load if suffix == "nii" else mrplug.load_image)(f"out.{suffix}").affine
        assert_holds(f"out.{suffix}", along(declared))
        assert_holds("back.mif", scanner)
        if suffix == "nii":
            assert "".join(nib.aff2axcodes(declared)) == ("AIL" if strides else codes)


def test_a_mif_whose_layout_would_give_other_axes_is_warned_of():
    image = mrplug.Image.from_array(encoded(VECTORS, "3vector", 0), truth.OBLIQUE)
    mrplug.save_image(image, "in.mif", strides="2,1,3,4")
    assert "NIfTI" in run("peaksconvert in.mif out.nii -in_reference ijk").warnings[0]


def test_without_options_values_come_through_bit_for_bit():
    values = np.random.default_rng(0).integers(0, 2**32, (2, 3, 4, 6), np.uint32)
    save(values.view(np.float32))
    run("peaksconvert in.mif out.mif")
    np.testing.assert_array_equal(mrplug.load_image("out.mif").data.view(np.uint32), values)


@pytest.mark.parametrize("name", [*FORMATS, "cartesian", "UnitCartesian"])
def test_poles_and_extreme_norms(name):
    rows = [[0, 0, 1], [0, 0, -2], [1e-42, 0, 0], [1e-25, 1e-25, 0], [2e38, 2e38, 0], [1e-20, 0, 1]]
    save(values := np.array(rows, np.float32).reshape(-1, 1, 1, 3))
    run(f"peaksconvert in.mif out.mif -out_format {name} -out_reference ijk")
    run(f"peaksconvert out.mif back.mif -in_format {name} -in_reference ijk")
    assert np.isfinite(truth.voxels("out.mif")).all()
    found, wanted = truth.voxels("back.mif"), values.reshape(-1, 3).astype(float)
    np.testing.assert_allclose(truth.unit(found), truth.unit(wanted), atol=2e-3)
    run("peaksvalidate back.mif")


def test_images_that_do_not_fit_the_format():
    save(np.ones((2, 2, 2, 4), np.float32))
    assert "multiple of 3 volumes, but there are 4" in refused("peaksconvert in.mif out.mif")
    assert "multiple of 3" in refused("peaks2amp in.mif out.mif")
    save(np.ones((2, 2, 2, 3), np.int16))
    assert "floating-point, but are int16" in refused("peaksconvert in.mif out.mif")
    save(np.ones((2, 2, 2), np.int16))
    message = refused("peaksvalidate in.mif")
    assert "floating-point" in message
    assert "4D" in message


def test_validation_lists_every_kind_of_violation():
    values = np.ones((3, 4, 5, 6), np.float32)
    values[0, :, :, 3:] = 0
    values[1, 2, 3, :3] = values[2, 2, 4, 3:] = values[2, 1, 0, 0] = np.nan
    values[1, 0, 2, 4] = -np.inf
    mrplug.save_image(mrplug.Image.from_array(values, np.eye(4)), "in.mif", strides="-3,2,-4,1")
    done = run_program("peaksvalidate", "in.mif", "-json", "-quiet")
    found = json.loads(done.stdout)["violations"]
    assert {v["kind"]: (v["count"], v["first_voxel"]) for v in found} == {
        "mixed_fill": (2, [1, 2, 3]),
        "partly_nan": (1, [2, 1, 0]),
        "infinite": (1, [1, 0, 2]),
    }
    assert all(violation["message"] in one_error(done) for violation in found)
    assert validate_peaks(values)["violations"] == found


@pytest.mark.parametrize(("fill", "name"), [(0, "zero"), (np.nan, "nan")])
def test_the_report(fill, name, capsys):
    save(encoded(VECTORS, "unit3vector", fill))
    report = json.loads(run("peaksvalidate in.mif -json").stdout)
    assert (report["valid"], report["slots"], report["fill"], report["unit"]) == (
        True,
        2,
        name,
        True,
    )
    assert "2 slots per voxel" in capsys.readouterr().err
    norms = np.linalg.norm(VECTORS, axis=-1)
    report = validate_peaks(VECTORS.reshape(2, 3, 4, 6))
    assert (report["fill"], report["unit"]) == ("none", False)
    assert report["norms"] == pytest.approx({"min": norms.min(), "max": norms.max()})


def test_functions_on_arrays():
    np.testing.assert_allclose(peak_amplitudes([3, 0, 4, *[np.nan] * 3]), [5, 0])
    np.testing.assert_allclose(
        convert_peaks([0, 2, 0], "3vector", "spherical"), [2, *[np.pi / 2] * 2]
    )
