"""A synthetic cohort: one anatomy, bent and posed differently for each subject."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mrplug.io.image import Image
from mrplug.maths.harmonics import sh_basis, sh_degrees
from mrplug.testing import anatomy, head
from mrplug.testing.bending import Bending

FIELD_OF_VIEW = np.array([176.0, 208.0, 156.0])  # mm
TAPER = np.array([1, 0.91, 0.73, 0.5, 0.28])  # of each degree: a lobe as a deconvolution gives it
GREY_FOD = 0.2  # the share of grey matter that shows in a white matter FOD
# Cortex, deep grey matter, white matter, CSF, bone, scalp and eyes.
T1 = np.array([600.0, 720, 1000, 180, 80, 1250, 220])
B0 = np.array([head.GREY_S0, head.GREY_S0, head.WHITE_S0, head.FLUID_S0, 0, 250, 2200])
BONE, SCALP = 6.0, 5.0  # mm
EYES = np.array([[-30.0, 68, -46], [31, 67, -45]])
NECK = np.array([[2.0, 0, -70], [48, 62, 40]])  # an ellipsoid's centre and semi-axes
LESION_CENTRE, LESION_RADIUS = anatomy.bend(np.array([22.0, -22, 20])), 18.0


@dataclass(frozen=True)
class Subject:
    """One subject's images, all on one grid. Each is made when it is first used.

    `to_anatomy` and `from_anatomy` are the truth: they move points (..., 3) in scanner millimetres
    between this subject and the cohort's anatomy. `loss` is the share of the left-right fibres that
    is missing within `lesion`.
    """

    bending: Bending
    voxel_size: float
    snr: float | None
    seed: tuple[int, int]
    loss: float = 0.0

    def to_anatomy(self, points: np.ndarray) -> np.ndarray:
        return self.bending(points)

    def from_anatomy(self, points: np.ndarray) -> np.ndarray:
        return self.bending.inverse(points)

    @cached_property
    def deformation(self) -> Image:
        """Each voxel's position in the anatomy: the warp that pulls the anatomy onto this grid."""
        return self._image(self._places)

    @cached_property
    def mask(self) -> Image:
        """The brain with its CSF."""
        return self._image(self._inside)

    @cached_property
    def tissues(self) -> Image:
        """A 5TT image: cortex, deep grey matter, white matter, CSF and (empty) pathology."""
        return self._image(self._spread(np.pad(self._fractions, [(0, 0), (0, 1)])))

    @cached_property
    def nodes(self) -> Image:
        """80 patches of cortex and 4 deep nuclei."""
        grey = self._fractions[:, :2].sum(axis=1) > 1 / 3
        labels = anatomy.nearest_node(self._places[self._inside]) * grey
        return self._image(self._spread(labels).astype(np.uint8))

    @cached_property
    def lesion(self) -> Image:
        """The voxels in which a subject with a lesion has lost fibres."""
        return self._image(self._spread(self._damaged) > 0)

    @cached_property
    def fod(self) -> Image:
        """White matter FODs of lmax 8, with up to three crossing fibres."""
        directions, fibres = self._fibres
        series = np.zeros((len(fibres), 45))
        for direction, share in zip(directions.swapaxes(0, 1), fibres.T):
            series[share > 0] += share[share > 0, None] * sh_basis(direction[share > 0], 8)
        series *= TAPER[sh_degrees(8) // 2]
        series[:, 0] += GREY_FOD * self._fractions[:, :2].sum(axis=1) / np.sqrt(4 * np.pi)
        if self.snr:
            noise = self._random(0).standard_normal(series.shape, np.float32)
            series += noise * np.where(sh_degrees(8), 0.45, 0.2) / self.snr
        return self._image(self._spread(series))

    @cached_property
    def t1(self) -> Image:
        """A T1-weighted image with skull, scalp, eyes and neck, and a smooth bias."""
        bias = np.exp(self._places @ [-0.0008, 0.0006, 0.0009])
        return self._image(self._noisy(self._head @ T1 * bias, self._random(1)))

    @cached_property
    def b0(self) -> Image:
        """An image without diffusion weighting, in which the scalp is faint."""
        return self._image(self._noisy(self._head @ B0, self._random(2)))

    @cached_property
    def dwi(self) -> Image:
        """A scan of the brain with its table: 6 volumes at b=0, 32 at 1000 and 64 at 2000."""
        gradients, random = head.head_gradients(), self._random(3)
        directions, fibres = self._fibres
        fractions = self._fractions.copy()
        fractions[:, 0] += fractions[:, 2] - fibres.sum(axis=1)  # lost fibres leave cells behind
        volumes = np.zeros((len(gradients), *self._inside.shape), np.float32)
        for volume, direction, b in zip(volumes, gradients.directions, gradients.bvalues):
            volume[self._inside] = head.signal(directions, fibres, fractions, direction, b)
            volume[:] = self._noisy(volume, random)
        return self._image(np.moveaxis(volumes, 0, -1)).with_entries(dw_scheme=gradients.text)

    @cached_property
    def _axes(self) -> list[np.ndarray]:
        shape = np.round(FIELD_OF_VIEW / self.voxel_size)
        return [(np.arange(size) - (size - 1) / 2) * self.voxel_size for size in shape]

    @cached_property
    def _places(self) -> np.ndarray:
        return self.bending.on_grid(self._axes)

    @cached_property
    def _inside(self) -> np.ndarray:
        return self._places**2 @ (anatomy.BRAIN + self.voxel_size / 3) ** -2 < 1

    @cached_property
    def _fractions(self) -> np.ndarray:
        return anatomy.tissues(self._places[self._inside], self.voxel_size)

    @cached_property
    def _damaged(self) -> np.ndarray:
        near = np.linalg.norm(self._places[self._inside] - LESION_CENTRE, axis=1) < LESION_RADIUS
        flat = anatomy.flatten(self._places[self._inside][near])
        near[near] = anatomy.bundle_shares(flat)[:, 0] * self._fractions[near, 2] > 0
        return near

    @cached_property
    def _fibres(self) -> tuple[np.ndarray, np.ndarray]:
        """Each brain voxel's three fibre directions, and their fractions of it."""
        flat = anatomy.flatten(self._places[self._inside])
        slopes = [np.gradient(self._places, axis=axis)[self._inside] for axis in range(3)]
        directions = anatomy.fibre_directions(flat) @ np.linalg.inv(np.stack(slopes, axis=1))
        fibres = anatomy.bundle_shares(flat) * self._fractions[:, 2:3]
        fibres[self._damaged, 0] *= 1 - self.loss
        return directions / np.linalg.norm(directions, axis=-1, keepdims=True), fibres

    @cached_property
    def _head(self) -> np.ndarray:
        """The fractions (X, Y, Z, 7) of the tissues that `T1` and `B0` list."""

        def within(depth: np.ndarray) -> np.ndarray:
            return np.clip(0.5 + depth / self.voxel_size, 0, 1)

        depth = anatomy.ellipsoid_depth(self._places, np.zeros(3), anatomy.BRAIN)
        neck = anatomy.ellipsoid_depth(self._places, *NECK)
        sockets = 11 - np.min([np.linalg.norm(self._places - eye, axis=-1) for eye in EYES], axis=0)
        skull = within(depth + BONE)
        soft = within(np.max([depth + BONE + SCALP, neck, sockets + 4], axis=0)) - skull
        eyes = soft * within(sockets)
        others = np.stack([skull - within(depth), soft - eyes, eyes], axis=-1)
        return np.concatenate([self._spread(self._fractions), others], axis=-1, dtype=np.float32)

    def _random(self, stream: int) -> np.random.Generator:
        return np.random.default_rng([*self.seed, stream + 1])

    def _noisy(self, values: np.ndarray, random: np.random.Generator) -> np.ndarray:
        if not self.snr:
            return values
        noise = random.standard_normal((2, *values.shape), np.float32) * (head.WHITE_S0 / self.snr)
        return np.sqrt((values + noise[0]) ** 2 + noise[1] ** 2)

    def _spread(self, values: np.ndarray) -> np.ndarray:
        whole = np.zeros((*self._inside.shape, *values.shape[1:]), np.float32)
        whole[self._inside] = values
        return whole

    def _image(self, values: np.ndarray) -> Image:
        affine = np.diag([self.voxel_size] * 3 + [1.0])
        affine[:3, 3] = [axis[0] for axis in self._axes]
        return Image.from_array(values.astype("f4") if values.dtype == float else values, affine)


@dataclass(frozen=True)
class Cohort:
    """`anatomy` is the head that nothing has bent, with noise of its own."""

    anatomy: Subject
    subjects: tuple[Subject, ...]


def make_cohort(
    count: int = 3,
    voxel_size: float = 2.0,
    snr: float | None = 30,
    seed: int = 0,
    *,
    bend: float = 2.5,
    pose: float = 1.0,
    lesioned: Collection[int] = (),
    loss: float = 0.4,
) -> Cohort:
    """`count` heads, each in a box of 176 x 208 x 156 mm.

    Each is bent by a smooth field of about `bend` millimetres along each axis, and turned by about
    4 degrees and scaled by about 3%, times `pose`. The subjects whose numbers, from 0, are in
    `lesioned` lose the share `loss` of one bundle within a ball of 36 mm. A subject's shape depends
    on the seed and its number, and not on `count` or `voxel_size`.
    """

    def subject(number: int, amount: float, lost: float) -> Subject:
        bending = Bending.draw(np.random.default_rng([seed, number]), amount * bend, amount * pose)
        return Subject(bending, voxel_size, snr, (seed, number), lost)

    subjects = (subject(k + 1, 1, loss if k in lesioned else 0) for k in range(count))
    return Cohort(subject(0, 0, 0), tuple(subjects))
