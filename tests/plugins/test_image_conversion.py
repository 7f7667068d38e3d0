"""mrconvert, mrcat, dwiextract and mrinfo, held to NumPy, nibabel and the BIDS specification."""

import json
import subprocess
import sys
import tracemalloc
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mrplug
from mrplug import Image
from tests.running import refused
from tests.truth import OBLIQUE, ORIENTATIONS, fsl_vectors, stored_as, unit

DATA = np.arange(3 * 4 * 5 * 7, dtype=np.int16).reshape(3, 4, 5, 7)
TABLE = np.c_[unit(np.random.default_rng(0).normal(size=(7, 3))), [0, *[1000] * 3, *[2000] * 3]]


def run(line):
    return mrplug.run(*line.split(), "-quiet", "-force")


def load(name):
    return mrplug.load_image(name, all_axes=True).aligned()


@pytest.fixture(autouse=True)
def small_scan():
    entries = {"dw_scheme": mrplug.Gradients.from_table(TABLE).text}
    mrplug.save_image(Image.from_array(DATA, OBLIQUE, entries), "a.mif", strides="-2,3,4,1")


def in_scanner(code, affine):
    """BIDS: a letter is an axis of the NIfTI's array, and a minus means towards lower indices."""
    return unit(affine[:3, "ijk".index(code[0])]) * (-1 if code.endswith("-") else 1)


def timed_slices(sidecar, image):
    """BIDS: with a minus, the first time is that of the slice with the largest index."""
    code = sidecar.get("SliceEncodingDirection", "k")
    slices = np.moveaxis(np.asarray(image.dataobj), "ijk".index(code[0]), 0)
    slices = slices[::-1] if code.endswith("-") else slices
    assert len(slices) == len(sidecar["SliceTiming"])
    return {time: set(part.ravel().tolist()) for time, part in zip(sidecar["SliceTiming"], slices)}


@pytest.mark.parametrize(("number", "codes"), list(enumerate(ORIENTATIONS)))
def test_directions_survive_in_all_48_orientations(number, codes):
    source = stored_as(DATA, codes)
    nib.save(source, "in.nii")
    np.savetxt("in.bvec", fsl_vectors(TABLE[:, :3], source.affine).T)
    np.savetxt("in.bval", TABLE[:, 3])
    sidecar = {"PhaseEncodingDirection": ["i", "j-", "j", "i-", "k"][number % 5]}
    sidecar |= {"TotalReadoutTime": 0.0512345, "SliceTiming": [*range(source.shape[2])]}
    sidecar |= [{}, {"SliceEncodingDirection": "k"}, {"SliceEncodingDirection": "k-"}][number % 3]
    Path("in.json").write_text(json.dumps(sidecar))
    phase = in_scanner(sidecar["PhaseEncodingDirection"], source.affine)
    run("mrconvert in.nii b.mif -fslgrad in.bvec in.bval -json_import in.json")
    np.testing.assert_allclose(mrplug.load_gradients(load("b.mif")).table, TABLE, atol=1e-5)

    nib.save(stored_as(DATA, ORIENTATIONS[(7 * number + 5) % 48]), "model.nii")
    exports = "-export_grad_fsl out.bvec out.bval -export_pe_eddy acqp.txt index.txt"
    exports += " -export_pe_topup datain.txt"
    run(f"mrconvert b.mif out.nii -strides model.nii -json_export out.json {exports}")
    out, written = nib.load("out.nii"), json.loads(Path("out.json").read_text())
    np.testing.assert_array_equal(out.dataobj, nib.load("model.nii").dataobj)
    wanted = fsl_vectors(TABLE[:, :3], out.affine)
    np.testing.assert_allclose(np.loadtxt("out.bvec").T, wanted, atol=1e-5)
    found = in_scanner(written["PhaseEncodingDirection"], out.affine)
    np.testing.assert_allclose(found, phase, atol=1e-5)
    assert timed_slices(written, out) == timed_slices(sidecar, source)
    row = np.loadtxt("acqp.txt")
    np.testing.assert_allclose(row[:3], fsl_vectors(phase[None], out.affine)[0], atol=1e-5)
    np.testing.assert_array_equal(np.loadtxt("datain.txt"), [row] * 7)
    assert row[3] == written["TotalReadoutTime"] == 0.0512345

    back = "-strides in.nii -json_export back.json -export_pe_table back.txt"
    given = "-import_pe_eddy acqp.txt index.txt" if number % 4 else "-import_pe_topup datain.txt"
    run(f"mrconvert out.nii back.nii {given} {back}")
    code = json.loads(Path("back.json").read_text())["PhaseEncodingDirection"]
    assert code == sidecar["PhaseEncodingDirection"]
    run("dwiextract back.nii c.mif -fslgrad in.bvec in.bval -import_pe_table back.txt")
    key = "PhaseEncodingDirection"
    assert load("c.mif").entries[key] == load("b.mif").entries[key]


def test_the_settings_for_sidecars_and_nifti_2():
    nib.save(source := stored_as(DATA, "SPL"), "in.nii.gz")
    Path("in.json").write_text('{"PhaseEncodingDirection": "j-", "EchoTime": 0.1}')
    settings = [
        f"-config NIfTI{key} 1" for key in ("AutoLoadJSON", "AutoSaveJSON", "AlwaysUseVer2")
    ]
    run(f"mrcalc in.nii.gz 2 -mult twice.nii {' '.join(settings)}")
    run(f"mrconvert twice.nii out.nii -strides 2,1,3,4 {' '.join(settings)}")
    out, written = nib.load("out.nii"), json.loads(Path("out.json").read_text())
    assert isinstance(out, nib.Nifti2Image)
    np.testing.assert_array_equal(load("out.nii").data, 2 * DATA)
    assert written["EchoTime"] == 0.1
    found = in_scanner(written["PhaseEncodingDirection"], out.affine)
    np.testing.assert_allclose(found, in_scanner("j-", source.affine), atol=1e-5)
    run("mrconvert out.nii plain.nii -json_export entries.json")
    assert type(nib.load("plain.nii")) is nib.Nifti1Image
    assert "EchoTime" not in Path("entries.json").read_text()
    assert not Path("plain.json").exists()


def test_an_axis_without_polarity_turns_and_an_unknown_direction_is_named():
    nib.save(stored_as(DATA, "SPL"), "in.nii")
    Path("in.json").write_text('{"PhaseEncodingAxis": "k", "PhaseEncodingDirection": "y-"}')
    (warning,) = run("mrconvert in.nii b.mif -json_import in.json").warnings
    assert 'PhaseEncodingDirection is "y-"' in warning
    assert load("b.mif").entries["PhaseEncodingAxis"] == "i"


def test_without_realignment_axes_are_the_files_own():
    nib.save(source := stored_as(DATA, "SPL"), "in.nii")
    Path("in.json").write_text('{"PhaseEncodingDirection": "j-"}')
    run("mrconvert in.nii b.mif -coord 0 1:2 -json_import in.json -config RealignTransform false")
    found = mrplug.load_image("b.mif")
    np.testing.assert_array_equal(found.data, source.dataobj[1:3])
    assert found.entries["PhaseEncodingDirection"] == "j-"
    assert run("mrinfo b.mif -size -property PhaseEncodingDirection").stdout == "3 4 2 7\nj\n"


@given(st.data())
def test_places_and_axes_are_numpys(data):
    values = DATA.reshape(3, 4, 5, 7, 1) * np.int16([1, -1])
    ranks = data.draw(st.permutations([1, -2, 3, -4, 5]))
    mrplug.save_image(Image.from_array(values, OBLIQUE), "five.mif", strides=ranks, force=True)
    places = [
        data.draw(st.lists(st.integers(0, n - 1), min_size=1, max_size=5)) for n in values.shape
    ]
    axes = data.draw(st.permutations(range(5)))
    coords = " ".join(f"-coord {k} {','.join(map(str, p))}" for k, p in enumerate(places))
    name = data.draw(st.sampled_from(["b.mif", "b.nii"]))
    run(f"mrconvert five.mif {name} {coords} -axes {','.join(map(str, axes))}")
    np.testing.assert_array_equal(load(name).data, values[np.ix_(*places)].transpose(axes))


def test_gradients_turn_with_permuted_axes_on_an_oblique_grid():
    run("mrconvert a.mif b.mif -axes 1,2,0,3 -set_property PhaseEncodingDirection j-")
    axes = load("a.mif").header.rotation
    found = mrplug.load_gradients(load("b.mif")).directions @ axes
    np.testing.assert_allclose(found, (TABLE[:, :3] @ axes)[:, [1, 2, 0]], atol=1e-8)
    assert load("b.mif").entries["PhaseEncodingDirection"] == "i-"


def test_slice_times_follow_the_slices():
    timing = "-set_property SliceTiming 0,1,2,3,4 -set_property SliceEncodingDirection k-"
    run(f"mrconvert a.mif b.mif -coord 2 0:1 {timing}")
    assert load("b.mif").entries["SliceTiming"] == "3,4"


@pytest.mark.parametrize("dtype", ["i8", "u8", "f8", "c16"])
def test_no_bit_is_lost_on_the_way_or_in_joining(dtype):
    values = np.frombuffer(np.random.default_rng(1).bytes(384), dtype).reshape(2, 3, -1)
    mrplug.save_image(Image.from_array(values, OBLIQUE), "b.nii.gz")
    run("mrconvert b.nii.gz c.mif -strides -3,1,2")
    run("mrcat c.mif b.nii.gz d.nii")
    assert load("d.nii").data.tobytes() == np.stack([values, values], 3).tobytes()


def test_joined_images_keep_their_values_whatever_their_types_and_scalings():
    run("mrconvert a.mif halves.mif -scaling 0,0.5")
    run("mrcalc a.mif 60000 -add high.mif -datatype uint16")
    run("mrcat a.mif halves.mif b.mif")
    run("mrcat a.mif high.mif c.mif -axis 1")
    np.testing.assert_array_equal(load("b.mif").data, np.concatenate([DATA, DATA], 3))
    np.testing.assert_array_equal(load("c.mif").data, np.concatenate([DATA, DATA + 60000.0], 1))


def test_more_images_can_be_joined_and_averaged_than_files_can_be_open():
    names = [f"{k}.nii.gz" for k in range(80)]
    for k, name in enumerate(names):
        mrplug.save_image(Image.from_array(DATA[..., 0] + k, OBLIQUE), name)
    code = "import mrplug, resource; resource.setrlimit(resource.RLIMIT_NOFILE, (60, 60))\n"
    code += (
        f"mrplug.run('mrcat', *{names}, 'b.mif'); mrplug.run('mrmath', *{names}, 'mean', 'c.mif')"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
    np.testing.assert_array_equal(load("b.mif").data, DATA[..., :1] + np.arange(80))
    np.testing.assert_array_equal(load("c.mif").data, DATA[..., 0] + 39.5)


def test_vectors_for_a_single_slice_are_those_of_the_file():
    nib.save(source := stored_as(DATA[:, :1], "ALS"), "in.nii")
    np.savetxt("in.b", TABLE)
    run("mrinfo in.nii -grad in.b -export_grad_fsl in.bvec in.bval")
    run("mrconvert in.nii b.nii -fslgrad in.bvec in.bval -export_grad_fsl b.bvec b.bval")
    for name, image in (("in.bvec", source), ("b.bvec", nib.load("b.nii"))):
        wanted = fsl_vectors(TABLE[:, :3], image.affine)
        np.testing.assert_allclose(np.loadtxt(name).T, wanted, atol=1e-5)


def test_a_single_volume_of_low_b_takes_its_table():
    run("mrconvert a.mif b.nii -coord 3 0 -axes 0,1,2")
    Path("b.bvec").write_text("0\n0\n0\n")
    Path("b.bval").write_text("5\n")
    run("mrconvert b.nii b.mif -fslgrad b.bvec b.bval")
    run("mrcat b.mif a.mif c.mif")
    assert run("mrinfo c.mif -shell_indices").stdout == "0,1 2,3,4 5,6,7 \n"


def test_a_given_table_wins_over_one_in_a_json_file():
    np.savetxt("new.b", TABLE[::-1])
    run("mrconvert a.mif b.nii -json_export b.json")
    run("mrconvert b.nii c.mif -json_import b.json -grad new.b")
    np.testing.assert_allclose(mrplug.load_gradients(load("c.mif")).table, TABLE[::-1], atol=1e-8)


def test_json_keeps_its_values_and_text_stays_text():
    content = {"n": 3, "x": 0.089, "yes": True, "id": "007", "list": ["a b", "é"], "end": "END"}
    content |= {"grid": [[1.5, 2], [3, 4]], "times": [0, 0.25], "sum": "=1+1 # two"}
    odd = {"dim": 1, "a:b": 2, "nested": {"a": 1}, "none": None}
    Path("a.json").write_text(json.dumps(content | odd), encoding="utf-16")
    done = run("mrconvert a.mif b.mif -copy_properties a.json -clear_property command_history")
    run("mrinfo b.mif -json_keyval b.json")
    assert json.loads(Path("b.json").read_text(encoding="utf-8")) == content
    assert len(done.warnings) == 1
    assert "'dim', 'a:b'" in done.warnings[0]


def test_dwicat_undoes_a_change_of_gain():
    run("mrcalc a.mif 4 -mult louder.mif")
    run("dwicat a.mif louder.mif b.mif")
    np.testing.assert_allclose(load("b.mif").data, np.concatenate([DATA, DATA], 3), 1e-6)
    assert len(mrplug.load_gradients(load("b.mif"))) == 14


def test_a_piped_image_can_be_kept():
    name = run("mrconvert a.mif -").stdout.strip()
    assert run(f"mrinfo {name} -format -nodelete").stdout == "Internal pipe\n"
    assert run(f"mrinfo {name} -ndim").stdout == "4\n"
    assert not Path(name).exists()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("mrconvert a.mif out.mif -coord 3 7", "indices of a.mif are 0 to 6"),
        ("mrconvert a.mif out.mif -coord 3 -1", "indices of a.mif are 0 to 6"),
        ("mrconvert a.mif out.mif -coord 4 0", "axes of a.mif are 0 to 3"),
        ("mrconvert a.mif out.mif -coord 3 0:99999999999", "over the limit"),
        ("mrconvert a.mif out.mif -coord 3 1:0:4", "step of zero"),
        ("mrconvert a.mif out.mif -coord 3 first", "not a list of indices"),
        ("mrconvert a.mif out.mif -coord 0 1 -coord 0 2", "twice"),
        ("mrconvert a.mif out.mif -axes 0,1,2", "leaves out axis 3"),
        ("mrconvert a.mif out.mif -axes 0,1,1,2,3", "at most once"),
        ("mrconvert a.mif out.mif -vox 0", "voxel size must lie"),
        ("mrconvert a.mif out.mif -scaling 1,0", "multiplier that is not 0"),
        ("mrconvert a.mif out.mif -set_property dim 1", "cannot be the key"),
        ("mrconvert a.mif out.mif -json_import words.txt", "words.txt, line 1: not valid JSON"),
        ("mrconvert a.mif out.mif -json_import list.txt", "must be an object"),
        ("mrconvert a.mif out.mif -json_import deep.txt", "nested too deeply"),
        ("mrconvert a.mif out.mif -import_pe_table row.txt", "1 rows, for 7 volumes"),
        ("mrconvert a.mif out.mif -import_pe_eddy row.txt index.txt", "one of the 1 rows"),
        ("mrconvert a.mif out.mif -export_pe_table out.txt", "no phase encoding"),
        ("mrconvert . out.mif", "dcm2niix"),
        ("mrconvert IM0001 out.mif", "dcm2niix"),
        ("mrinfo a.mif a.mif -json_all out.json", "takes one image"),
        ("mrcat a.mif part.mif out.mif", "part.mif is 3 x 2 x 5 x 7 and a.mif is 3 x 4 x 5 x 7"),
        ("dwiextract a.mif out.mif -shells 5000", "no shell at b=5000"),
        ("dwiextract a.mif out.mif -shells 1000,2000 -singleshell", "one b-value"),
        ("dwiextract a.mif out.mif -pe 0,1,0", "no phase encoding"),
        ("dwicat a.mif part.mif out.mif", "part.mif is 3 x 2 x 5 x 7"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(line, message):
    texts = {"words": "{a", "list": "[1]", "deep": "[" * 10**5, "row": "0 1 0 1", "index": "2 " * 7}
    for name, text in texts.items():
        Path(f"{name}.txt").write_text(text)
    Path("IM0001").write_bytes(bytes(128) + b"DICM")
    run("mrconvert a.mif part.mif -coord 1 0:1")
    assert message in refused(line)


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    path = tmp_path_factory.mktemp("large") / "large.mif"
    table = mrplug.Gradients.from_table(np.tile(TABLE, (14, 1))).text
    values = np.zeros((64, 64, 64, 98), np.float32)
    mrplug.save_image(Image.from_array(values, OBLIQUE, {"dw_scheme": table}), path)
    return path


@pytest.mark.parametrize(
    "line",
    [
        "mrconvert IN out.mif -strides 2,3,4,1",
        "mrconvert IN out.nii.gz -coord 0 0,63",
        "mrcalc IN IN -mult -sqrt out.nii",
        "mrmath IN median out.mif -axis 3",
        "mrmath IN IN mean out.mif",
        "mrcat IN IN out.mif -datatype uint8",
        "dwiextract IN out.mif",
        "dwishellmath IN mean out.mif",
    ],
)
def test_memory_is_a_small_part_of_the_image(large, line):
    tracemalloc.start()
    run(line.replace("IN", str(large)) + " -nthreads 1")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < large.stat().st_size / 3


def test_these_commands_load_neither_jax_nor_scipy():
    lines = ["mrinfo a.mif", "mrconvert a.mif b.mif", "mrcalc a.mif -neg c.mif"]
    lines += ["mrmath a.mif a.mif max d.mif", "mrcat a.mif a.mif e.mif", "dwiextract a.mif f.mif"]
    lines += ["dwicat a.mif a.mif g.mif", "dwishellmath a.mif max h.mif"]
    code = f"import mrplug, sys\nfor line in {lines}: mrplug.run(*line.split())\n"
    code += "assert not {'jax', 'scipy'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
