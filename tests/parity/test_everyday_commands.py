"""mrinfo, mrconvert, mrcalc and their kin against MRtrix3, on chosen and on random lines."""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import mrplug
from tests.truth import mrtrix

pytestmark = pytest.mark.mrtrix

SHAPE = (7, 5, 8)
BVALUES = [0, 1000, 2000, 1000, 2000, 0, 1000, 2000] * 2
# They record the program, or what MRtrix3 keeps of a table that no longer fits.
UNLIKE = {"command_history", "mrtrix_version", "prior_dw_scheme"}
STATISTICS = "mean median sum product rms norm var std min max absmax magmax"


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    """Small images on one oblique grid, in several formats, types and storage orders."""
    folder, chance = tmp_path_factory.mktemp("inputs"), np.random.default_rng(0)
    affine = np.eye(4)
    affine[:3] = np.c_[Rotation.from_rotvec([0.2, -0.1, 0.3]).as_matrix() * [2, 2.5, 3], [5, 6, -7]]

    def save(name, values, strides=None, **entries):
        image = mrplug.Image.from_array(values, affine, entries)
        mrplug.save_image(image, folder / name, strides=strides, fslgrad=name == "dwi.nii.gz")

    table = mrplug.Gradients.from_table(np.c_[mrplug.spread_directions(16), BVALUES]).text
    encoding = "\n".join(["0,1,0,0.05"] * 9 + ["-1,0,0,0.06"] * 7)
    scan = chance.integers(0, 900, (*SHAPE, 16)).astype(np.int16)
    save("dwi.mif", scan, "-3,2,4,1", dw_scheme=table, pe_scheme=encoding, comments="a\nb")
    save("dwi.nii.gz", scan, "-2,3,-1,4", dw_scheme=table)
    one_way = {"PhaseEncodingDirection": "j-", "TotalReadoutTime": "0.05", "EchoTime": "0.1"}
    save("more.mif", scan[::-1] * np.float32(1.3), dw_scheme=table, **one_way)
    holes = chance.normal(0, 2, (*SHAPE, 16)).astype(np.float32)
    holes[chance.random(holes.shape) < 0.2] = np.nan
    holes[0, 0, 0], holes[1, 1, 1, :2], holes[2, 2, 2, 1:] = np.nan, [np.inf, -np.inf], np.nan
    save("holes.mif", holes, "2,-3,1,4")
    save("map.nii", chance.normal(0, 2, SHAPE).astype(np.float32), "-1,-2,3")
    save("mask.mif", chance.random(SHAPE) < 0.5, "3,1,-2")
    save("five.mif", chance.normal(0, 9, (*SHAPE, 2, 3)), "2,3,4,5,1")
    save("complex.nii", (chance.normal(size=SHAPE) + 1j * chance.normal(size=SHAPE)).astype("c8"))
    save("row.mif", np.arange(16, dtype=np.uint8).reshape(1, 1, 1, 16))
    save("fixels.mif", chance.normal(size=(30, 1, 1)).astype(np.float32))
    mrtrix("mrconvert", folder / "dwi.mif", folder / "scaled.nii", "-scaling", "-3,0.5")
    (folder / "side.json").write_text(json.dumps(one_way | {"M": [[1, 2.5], [3, 4]], "B": True}))
    (folder / "acqp.txt").write_text("0 1 0 0.05\n0 0 -1 0.06\n")
    (folder / "index.txt").write_text("1 1 2 2 1 2 1 1 " * 2)
    (folder / "pe.txt").write_text(encoding.replace(",", " ") + "\n")
    return folder


@pytest.fixture(autouse=True)
def here(inputs, tmp_path):
    shutil.copytree(inputs, tmp_path, dirs_exist_ok=True)


def numbers(text):
    try:
        return np.array(text.replace(",", " ").split(), float)
    except ValueError:
        return None


def assert_same_entries(ours, theirs):
    ours, theirs = ({k: v for k, v in e.items() if k not in UNLIKE} for e in (ours, theirs))
    if "mrplug 0" in str([ours.get("comments"), theirs.get("comments")]):  # a NIfTI's maker
        ours["comments"] = theirs["comments"] = ""
    assert ours.keys() == theirs.keys()
    for key, text in ours.items():
        if text == theirs[key] or (isinstance(text, str) and numbers(text) is None):
            assert text == theirs[key], key
        else:
            found, wanted = (numbers(t) if isinstance(t, str) else t for t in (text, theirs[key]))
            np.testing.assert_allclose(found, wanted, 1e-5, 1e-6, err_msg=key)


def assert_same_image(ours, theirs, stale=()):
    found, wanted = (mrplug.load_image(path, all_axes=True) for path in (ours, theirs))
    for field in ("shape", "dtype", "strides"):
        assert getattr(found.header, field) == getattr(wanted.header, field), field
    np.testing.assert_allclose(found.header.scaling, wanted.header.scaling, 1e-6)
    np.testing.assert_allclose(found.affine, wanted.affine, atol=1e-4)
    steps = (np.nan_to_num(image.header.spacing, nan=1) for image in (found, wanted))
    np.testing.assert_allclose(*steps, 1e-5)
    largest = abs(wanted.data[np.isfinite(wanted.data)]).max(initial=0)
    exact = wanted.header.dtype.kind in "biu"
    np.testing.assert_allclose(found.data, wanted.data, 0, 0 if exact else 1e-5 * largest)
    assert_same_entries(found.entries, wanted.with_entries(**dict.fromkeys(stale)).entries)


def assert_agree(line, stale=()):
    """Run a line in both programs, with OUT/ for each one's folder, and compare all the files."""
    for side in ("ours", "theirs"):
        shutil.rmtree(side, ignore_errors=True)
        Path(side).mkdir()
    mrplug.run(*line.replace("OUT/", "ours/").split(), "-quiet")
    mrtrix(*line.replace("OUT/", "theirs/").split())
    for theirs in Path("theirs").iterdir():
        ours = Path("ours", theirs.name)
        try:
            if theirs.suffix == ".json":
                assert_same_entries(*(json.loads(path.read_text()) for path in (ours, theirs)))
            elif theirs.name == "acqp.txt":
                # 3.0.3 forgets that FSL reverses a right-handed first axis, as all these are.
                wanted = np.loadtxt(theirs) * [-1, 1, 1, 1]
                np.testing.assert_allclose(np.loadtxt(ours), wanted, 1e-5, 1e-5)
            elif theirs.suffix == ".txt":
                np.testing.assert_allclose(np.loadtxt(ours), np.loadtxt(theirs), 1e-5, 1e-5)
            else:
                assert_same_image(ours, theirs, stale)
        except AssertionError as error:
            raise AssertionError(f"{line}: {theirs.name}: {error}") from None


FSL = "-fslgrad dwi.bvec dwi.bval"
EXPORTS = "-export_grad_fsl OUT/vec.txt OUT/val.txt -export_grad_mrtrix OUT/grad.txt"
PE_EXPORTS = "-export_pe_table OUT/pe.txt -export_pe_eddy OUT/acqp.txt OUT/index.txt"


@pytest.mark.parametrize(
    "line",
    [
        f"mrconvert dwi.nii.gz OUT/a.mif {FSL} -json_import side.json {EXPORTS} {PE_EXPORTS}",
        f"mrconvert more.mif OUT/a.nii -strides 3,-1,-2,4 -json_export OUT/a.json {PE_EXPORTS}",
        f"mrconvert dwi.mif OUT/a.nii.gz -coord 3 end:3 {EXPORTS} {PE_EXPORTS}",
        "mrconvert dwi.mif OUT/a.mif -coord 3 0:2",
        "mrconvert dwi.nii.gz OUT/a.mif -import_pe_eddy acqp.txt index.txt",
        "mrconvert dwi.nii.gz OUT/a.mif -import_pe_table pe.txt",
        "mrconvert dwi.nii.gz OUT/a.mif -config RealignTransform false -coord 0 1:2",
        "mrconvert dwi.nii.gz OUT/a.nii -config RealignTransform false -strides 2,-1,3,4",
        "mrconvert dwi.mif OUT/a.mif -axes 0,1,2,-1,3 -clear_property pe_scheme",
        "mrconvert dwi.mif OUT/a.mif -copy_properties more.mif -append_property EchoTime 2",
        "mrconvert dwi.mif OUT/a.mif -copy_properties side.json -set_property a b",
        "mrconvert dwi.mif OUT/a.mif -copy_properties NULL -strides map.nii",
        "mrconvert scaled.nii OUT/a.mif -datatype int32be",
        "mrconvert complex.nii OUT/a.mif.gz -datatype cfloat64",
        "mrconvert map.nii OUT/a.mif -datatype int16 -scaling 1,0.01",
        "mrconvert fixels.mif OUT/a.mif",
        "mrcalc fixels.mif fixels.mif -mult OUT/a.mif",
        "mrcalc mask.mif row.mif -mult OUT/a.nii",
        "mrcalc dwi.mif more.mif -sub OUT/a.mif -datatype int16",
        "mrcalc map.nii mask.mif -polar complex.nii -conj -mult 1-2i -add -sqrt OUT/a.mif",
        "mrcalc map.nii 2 -complex -proj -exp -phase complex.nii -imag -add OUT/a.mif",
        *(f"mrmath holes.mif {name} OUT/a.mif -axis 3" for name in STATISTICS.split()),
        *(f"mrmath holes.mif scaled.nii holes.mif {n} OUT/a.mif" for n in STATISTICS.split()),
        "mrmath dwi.mif median OUT/a.mif -axis 1",
        "mrmath more.mif mean OUT/a.mif -axis 3 -datatype float64",
        "mrmath five.mif max OUT/a.mif -axis 3",
        "mrmath map.nii min OUT/a.nii -axis 2",
        "mrmath map.nii mask.mif sum OUT/a.mif -keep_unary_axes",
        "mrcat dwi.mif more.mif OUT/a.mif",
        "mrcat more.mif more.mif OUT/a.mif -datatype float64",
        "mrcat mask.mif mask.mif OUT/a.mif",
        "mrcat map.nii holes.mif mask.mif OUT/a.nii.gz",
        "mrcat scaled.nii scaled.nii OUT/a.mif -axis 1",
        "mrcat five.mif five.mif OUT/a.mif",
        "mrcat holes.mif holes.mif OUT/a.mif -axis 4",
        "mrcat fixels.mif fixels.mif OUT/a.mif -axis 1",
        "dwiextract dwi.mif OUT/a.mif",
        "dwiextract dwi.mif OUT/a.mif -bzero -strides 1,2,3,4",
        f"dwiextract dwi.nii.gz OUT/a.nii {FSL} -shells 0,1000 {EXPORTS}",
        "dwiextract dwi.mif OUT/a.mif -singleshell",
        "dwiextract dwi.mif OUT/a.mif -singleshell -no_bzero",
        "dwiextract dwi.mif OUT/a.mif -pe -1,0,0",
        "dwiextract dwi.mif OUT/a.mif -pe 0,1,0,0.052 -shells 2000",
        "dwiextract more.mif OUT/a.mif -import_pe_table pe.txt -bzero",
        f"mrinfo dwi.mif {EXPORTS} {PE_EXPORTS} -json_keyval OUT/a.json",
        f"mrinfo dwi.nii.gz {FSL} {EXPORTS}",
    ],
    ids=lambda line: line[:60],
)
def test_a_line_gives_mrtrix3s_files(line):
    assert_agree(line)


def test_scripts_of_mrtrix3_give_the_same_files():
    assert_agree("dwishellmath dwi.mif std OUT/a.mif", stale=["dw_scheme", "pe_scheme"])
    assert_agree("dwicat dwi.mif more.mif dwi.mif OUT/a.mif")
    assert_agree("dwicat more.mif dwi.mif OUT/a.nii -mask mask.mif")


def printed(*words):
    done = subprocess.run([*words, "-quiet"], capture_output=True, text=True, check=True)
    return mrplug.run(*words, "-quiet").stdout, done.stdout


FIELDS = "-name -format -ndim -size -spacing -datatype -strides -offset -multiplier"


@pytest.mark.parametrize(
    "line",
    [
        "mrinfo dwi.mif dwi.nii.gz scaled.nii complex.nii mask.mif five.mif row.mif fixels.mif",
        "mrinfo dwi.mif -all",
        f"mrinfo dwi.nii.gz {FSL}",
        "mrinfo dwi.nii.gz -config RealignTransform false",
        f"mrinfo {FIELDS} dwi.mif scaled.nii fixels.mif",
        "mrinfo dwi.mif -transform -petable -property comments -shell_sizes -shell_indices",
        "mrinfo more.mif -shell_bvalues -dwgrad -property all -petable",
        "mrcalc 4 pi -mult -sqrt",
        "mrcalc 1+2i e -div",
    ],
)
def test_printed_text_is_mrtrix3s(line):
    ours, theirs = printed(*line.split())
    assert ours == theirs


def test_json_of_the_whole_header_is_mrtrix3s():
    mrplug.run("mrinfo", "dwi.mif", "-json_all", "ours.json")
    mrtrix("mrinfo", "dwi.mif", "-json_all", "theirs.json")
    assert Path("ours.json").read_text() == Path("theirs.json").read_text()


def test_very_oblique_grids_get_mrtrix3s_axes():
    names = [f"{k}.nii" for k in range(150)]
    for name, turn in zip(names, Rotation.random(len(names), 0).as_matrix()):
        affine = np.eye(4)
        affine[:3, :3] = turn
        mrplug.save_image(mrplug.Image.from_array(np.zeros((2, 3, 4), np.uint8), affine), name)
    ours, theirs = printed("mrinfo", *names, "-size", "-strides")
    assert ours == theirs


@pytest.mark.scans
def test_real_scans_are_described_and_converted_alike(scans):
    ours, theirs = printed("mrinfo", *map(str, sorted(scans.glob("*.nii.gz"))))
    assert ours == theirs
    for stem in (scans / "siemens_sagittal", scans / "canon_oblique"):
        table = f"-fslgrad {stem}.bvec {stem}.bval -bvalue_scaling no"
        assert_agree(f"mrconvert {stem}.nii.gz OUT/a.mif {table} -coord 3 0:3 {EXPORTS}")


def random_conversion(chance):
    name = chance.choice(["dwi.mif", "scaled.nii", "holes.mif", "map.nii", "mask.mif", "five.mif"])
    shape = list(mrplug.load_image(name).aligned().shape)
    # MRtrix3 scrambles a NIfTI whose later axes are stored out of order, and gives it no bits.
    nifti = name != "five.mif" and chance.random() < 0.5
    words = ["mrconvert", name, f"OUT/a.{'nii' if nifti else 'mif'}{chance.choice(['', '.gz'])}"]
    for axis, size in enumerate(shape):
        if chance.random() < 0.3:
            a, b = chance.integers(size, size=2)
            lists = {f"{a}": 1, f"{a}:end": size - a, f"{a}:{b}": abs(a - b) + 1}
            lists |= {f"{b},0,{a}": 3, "0:2:end": (size + 1) // 2}
            words += ["-coord", str(axis), text := chance.choice(list(lists))]
            shape[axis] = lists[text]
    axes = list(range(len(shape)))
    # MRtrix3 turns gradients wrongly on an oblique grid, and keeps tables that do not fit.
    if name != "dwi.mif" and chance.random() < 0.4:
        axes = [axis for axis in axes if axis < 3 or shape[axis] > 1]
        axes = [*chance.permutation(axes[:3]), *chance.permutation(axes[3:])]
        axes += [-1] * (chance.random() < 0.3)
        words += ["-axes", ",".join(map(str, axes))]
    if chance.random() < 0.5 and min(shape) > 1 and -1 not in axes:
        ranks = (chance.permutation(len(axes)) + 1) * chance.choice([-1, 1], len(axes))
        ranks[chance.integers(len(axes))] *= chance.integers(2)
        ranks[3:] = abs(ranks[3:]) if nifti else ranks[3:]
        words += ["-strides", ",".join(map(str, ranks))]
    if chance.random() < 0.5:
        words += [
            "-datatype",
            chance.choice(["float32", "float64be", "int32", "int64", "bit"][: 5 - nifti]),
        ]
    if chance.random() < 0.2:
        words += ["-vox", chance.choice(["1.25", "1,,3.5", "2,3"])]
    return " ".join(words)


UNARY = (
    "abs neg sqrt round ceil floor not isnan isinf finite real imag conj exp log log10 cos sin "
    "tan acos asin atan cosh sinh tanh acosh asinh atanh"
)
BINARY = "add sub mult div min max lt gt le ge eq neq and or xor pow"
EXACT = "abs neg round ceil floor not isnan finite"


def random_operand(chance, depth):
    """Only the last step may be inexact, since a comparison would magnify a last bit."""
    if not depth or chance.random() < 0.2:
        images = ["holes.mif", "map.nii", "mask.mif", "dwi.nii.gz", "scaled.nii"]
        return [chance.choice([*images, *images, "2", "-3", "0", "0.5", "pi", "inf", "nan"])]
    count = chance.choice([1, 2, 2, 3])
    names = [EXACT, BINARY.removesuffix(" pow"), "if"][count - 1]
    operands = [word for _ in range(count) for word in random_operand(chance, depth - 1)]
    return [*operands, "-" + chance.choice(names.split())]


def random_calculation(chance):
    last = chance.choice([*(f"-{name}" for name in UNARY.split()), "2 -pow", "1 -9 -replace"])
    first = chance.choice(["map.nii", "holes.mif", "mask.mif"])
    operator = chance.choice(BINARY.split()[:-1])
    operand = " ".join(random_operand(chance, 3))
    return f"mrcalc {first} {operand} -{operator} {last} OUT/a{chance.choice(['.mif', '.nii'])}"


@pytest.mark.parametrize("make", [random_conversion, random_calculation])
@pytest.mark.parametrize("seed", range(6))
def test_random_lines_give_mrtrix3s_files(make, seed):
    chance = np.random.default_rng(seed)
    for _ in range(20):
        assert_agree(make(chance))
