"""The benchmark's input files. Each is made from a seed when a row first needs it."""

import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
from isal import igzip

import mrplug
from mrplug_sh import sh_basis
from tests.benchmarks import heads, subjects

SCAN, HCP, TINY = (128, 128, 72), (145, 174, 145), (10, 10, 10)
SHELLS = {0: 6, 1000: 32, 2000: 64}
HCP_SHELLS = {0: 18, 1000: 90, 2000: 90, 3000: 90}
SLAB = slice(34, 38)
SIGMA = 1000 / 30
HEAD = 0.85  # the squared radius of the mask, which then holds 470,000 voxels of the scan
BRAIN = np.array([68.0, 84.0, 60.0])  # mm


def table(shells=SHELLS):
    parts = [np.c_[mrplug.spread_directions(n) * (b > 0), [b] * n] for b, n in shells.items()]
    return np.vstack(parts)


def angles(directions):
    x, y, z = directions.T
    return np.c_[np.arctan2(y, x), np.arccos(z)]


def mask(shape=SCAN):
    axes = np.meshgrid(*(np.linspace(-1, 1, n) for n in shape), indexing="ij", sparse=True)
    return sum(axis**2 for axis in axes) < HEAD


def fibres(count, random):
    """Two directions and their shares for each voxel."""
    directions = random.standard_normal((2, count, 3), np.float32)
    share = random.uniform(0.5, 1, count).astype(np.float32)
    return directions / np.linalg.norm(directions, axis=2, keepdims=True), [share, 1 - share]


def save(path, data, size=2.0):
    affine = np.diag([size, size, size, 1])
    affine[:3, 3] = -size * (np.array(data.shape[:3]) - 1) / 2
    nib.save(nib.Nifti1Image(data, affine), path)


def scan(path, shape=SCAN, shells=SHELLS):
    random, inside, rows = np.random.default_rng(0), mask(shape).T, table(shells).astype("f4")
    directions, shares = fibres(inside.sum(), random)
    data = np.zeros((len(rows), *inside.shape), np.float32)
    for volume, (*g, b) in zip(data, rows):
        decay = np.exp(-b * (3e-4 + 1.4e-3 * (directions @ g) ** 2))
        volume[inside] = 1000 * (shares * decay).sum(axis=0)
        real, imaginary = SIGMA * random.standard_normal((2, *inside.shape), np.float32)
        volume[:] = np.sqrt((volume + real) ** 2 + imaginary**2)
    save(path, data.T)


def orientations(path):
    """Sharp lmax 8 lobes along two fibres, with noise: what a deconvolution gives."""
    random, inside = np.random.default_rng(1), mask()
    directions, shares = fibres(inside.sum(), random)
    taper = np.repeat([1, 0.91, 0.73, 0.5, 0.28], [1, 5, 9, 13, 17])
    series = sum(s[:, None] * sh_basis(d, 8) * taper for d, s in zip(directions, shares))
    data = np.zeros((*SCAN, 45), np.float32)
    data[inside] = series + random.normal(0, 0.02, series.shape)
    save(path, data)


def peaks(path):
    data = np.random.default_rng(2).standard_normal((9, *HCP[::-1]), np.float32).T
    data[~mask(HCP)] = 0
    save(path, data, 1.25)


def node_directions(count):
    half = mrplug.spread_directions(count // 2)
    return np.vstack([half, -half])


def parcellation(path, count):
    """A cortex 9 mm thick, at 2 mm, cut into `count` patches."""
    positions = 2 * (np.moveaxis(np.indices(SCAN), 0, -1) - (np.array(SCAN) - 1) / 2) / BRAIN
    radius = np.linalg.norm(positions, axis=-1)
    cortex = (radius > 0.87) & (radius < 1)
    labels = np.zeros(SCAN, np.uint32)
    labels[cortex] = 1 + (positions[cortex] @ node_directions(count).T).argmax(axis=1)
    save(path, labels)


def tractogram(path, count):
    """Arcs of 30 to 70 points between random places in or near the cortex."""
    random = np.random.default_rng(3)

    def batches():
        for _ in range(count // 20_000):
            ends = random.standard_normal((2, 20_000, 3))
            ends *= (
                BRAIN
                * random.uniform(0.8, 1, (2, 20_000, 1))
                / np.linalg.norm(ends, axis=2, keepdims=True)
            )
            bends = random.normal(0, 12, (20_000, 3))
            sizes = random.integers(30, 69, 20_000)
            steps = np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)
            t = (steps / np.repeat(sizes - 1, sizes))[:, None].astype("f4")
            a, b, c = (np.repeat(p.astype("f4"), sizes, axis=0) for p in (*ends, bends))
            yield (1 - t) ** 2 * a + t**2 * b + 2 * t * (1 - t) * c, sizes

    mrplug.save_tractogram(mrplug.Tractogram.from_batches(batches()), path)


class Workloads:
    def __init__(self, folder):
        self.folder = Path(folder)

    def need(self, name):
        """The path of an input, made if it is not there yet."""
        path = self.folder / name
        command = next((line for line in heads.COMMANDS if f"+{name}" in line.split()), None)
        if command and not path.exists():
            places = {"@": self.need, "+": self.folder.joinpath}
            words = [places[w[0]](w[1:]) if w[0] in places else w for w in command.split()]
            mrplug.run(*words, "-quiet", "-force")
        elif not path.exists():
            unfinished = self.folder / f"unfinished-{name}"
            shutil.rmtree(unfinished, ignore_errors=True)
            unfinished.unlink(missing_ok=True)
            self._make(name, unfinished)
            unfinished.rename(path)
        return path

    def _make(self, name, path):
        stem = name.partition(".")[0]
        others = {key: make for m in subjects.modules() for key, make in m.MAKERS.items()}
        if name in others:
            others[name](self, path)
        elif name in heads.IMAGES:
            mrplug.save_image(heads.IMAGES[name](self.need), path)
        elif name == "outer.txt":
            np.savetxt(path, np.loadtxt(self.need("wm.txt"))[-1:])
        elif name.endswith(".gz"):
            with open(self.need(name[:-3]), "rb") as plain, igzip.open(path, "wb", 2) as packed:
                shutil.copyfileobj(plain, packed, 1 << 22)
        elif stem.startswith("slab_"):
            whole = nib.load(self.need(name.removeprefix("slab_")))
            save(path, np.asarray(whole.dataobj[:, :, SLAB]))
        elif stem.startswith("subject"):
            shutil.copyfile(self.need("dwi.nii"), path)
        elif stem.startswith("nodes"):
            parcellation(path, int(stem.removeprefix("nodes")))
        elif stem == "dt":
            mrplug.run("dwi2tensor", self.need("dwi.nii"), path, "-grad", self.need("grad.b"))
        elif stem.startswith("assigned"):
            _, tracks, nodes = stem.split("_")
            inputs = self.need(f"{tracks}.tck"), self.need(f"nodes{nodes}.nii")
            mrplug.run("tck2connectome", *inputs, "/dev/null", "-out_assignments", path, "-quiet")
        else:
            MAKERS[name](path)


MAKERS = {
    "dwi.nii": scan,
    "tiny.nii": lambda path: scan(path, TINY),
    "hcp.nii": lambda path: scan(path, HCP, HCP_SHELLS),
    "grad.b": lambda path: np.savetxt(path, table()),
    "directions.txt": lambda path: np.savetxt(path, angles(mrplug.spread_directions(300))),
    "hcp.b": lambda path: np.savetxt(path, table(HCP_SHELLS)),
    "mask.nii": lambda path: save(path, mask().astype(np.uint8)),
    "noise.nii": lambda path: save(path, np.full(SCAN, SIGMA, np.float32)),
    "fod.nii": orientations,
    "peaks.nii": peaks,
    "few.tck": lambda path: tractogram(path, 20_000),
    "million.tck": lambda path: tractogram(path, 1_000_000),
    "tenmillion.tck": lambda path: tractogram(path, 10_000_000),
}
