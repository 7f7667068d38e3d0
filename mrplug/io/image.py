"""An image: a header, and voxels that stay on disk until they are asked for."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mrplug.base.errors import MrplugError
from mrplug.io import volumes as volume_entries
from mrplug.io.datatypes import UNSCALED
from mrplug.io.header import Header, make_header, ranked, size_text
from mrplug.io.layout import as_stored, box_of, read_box, volumes_are_inner, whole_view
from mrplug.io.space import CODES, SCANNER, Space, nifti_entries, write_units
from mrplug.io.store import MemoryStore, Store


@dataclass(frozen=True, eq=False, repr=False)
class Image:
    """An image, indexed along the axes that its file declares.

    Get one from `load_image`, `Context.open_image`, `Image.from_array` or `Image.from_nibabel`.
    """

    header: Header
    store: Store
    name: str = "the image"
    # Whether the file declared its axes apart from its storage order, as `.mif` does.
    own_axes: bool = True
    selection: tuple[int, ...] | None = None

    @classmethod
    def from_array(
        cls,
        data: ArrayLike,
        affine: ArrayLike,
        entries: Mapping[str, str] | None = None,
        *,
        copy: bool = True,
    ) -> Image:
        """An image of these values; `affine` takes an index to scanner millimetres (RAS+).

        Without `copy`, it shares an array that is in Fortran order, which must then not change.
        """
        array = np.asarray(data)
        if array.dtype.kind not in "biufc":
            raise MrplugError(f"an image must hold numbers, not {array.dtype}")
        array = array.astype(np.float32) if array.dtype == np.float16 else array
        try:
            header = make_header(array.shape, array.dtype, np.asarray(affine))
        except ValueError as error:
            raise MrplugError(f"not a valid image: {error}") from error
        store = MemoryStore(np.array(array.T, order="C", copy=copy or None))
        return cls(replace(header, entries=dict(entries or {})), store)

    @classmethod
    def from_nibabel(cls, image: Any) -> Image:
        """The values and affine of any nibabel image."""
        made = cls.from_array(np.asanyarray(image.dataobj), image.affine)
        fields = image.header
        spacing = *made.header.spacing[:3], *(abs(float(step)) for step in fields.get_zooms()[3:])
        header = replace(made.header, spacing=spacing[: len(made.shape)])
        if hasattr(fields, "get_sform"):
            code = int(fields["sform_code"] or fields["qform_code"])
            code = code if code in CODES else SCANNER
            header = replace(header, space=Space(code, code), entries=nifti_entries(fields))
        return replace(made, header=header.squeezed())

    def to_nibabel(self) -> Any:
        """A `nibabel.Nifti1Image` with the same `data` and `affine`."""
        from nibabel.nifti1 import Nifti1Image  # slow to import, and few runs need it

        data = self.data.astype(np.uint8) if self.data.dtype == bool else self.data.copy("K")
        image = Nifti1Image(data, self.affine, dtype=data.dtype)
        self.header.space.write(image.header, self.affine)
        write_units(image.header, self.entries)
        steps = np.nan_to_num((*self.header.spacing, 1), nan=1)[: data.ndim]
        image.header.set_zooms((*image.header.get_zooms()[:3], *abs(steps[3:])))
        return image

    @property
    def shape(self) -> tuple[int, ...]:
        if self.selection is None:
            return self.header.shape
        return (*self.header.shape[:3], len(self.selection))

    @property
    def volumes(self) -> int:
        """The number of values in each voxel."""
        return self.header.volumes if self.selection is None else len(self.selection)

    @property
    def affine(self) -> np.ndarray:
        return self.header.affine

    @property
    def entries(self) -> Mapping[str, str]:
        """The free entries of a `.mif` header; a repeated key is one value of several lines."""
        return self.header.entries

    @cached_property
    def data(self) -> np.ndarray:
        """All values, scaled, in memory. Read-only: make a new image from a changed copy."""
        if isinstance(self.store, MemoryStore) and self.selection is None:
            values = scaled(whole_view(self.store.bytes, self.header), self.header)
        else:
            values = self[()]
        values.flags.writeable = False
        return values

    def __getitem__(self, index: slice | tuple[slice, ...]) -> np.ndarray:
        """The scaled values in a box, such as `image[:, :, 30:31]`, reading no more than that."""
        box = box_of(index, self.shape)
        if self.selection is None:
            return scaled(read_box(self.store, self.header, box), self.header)
        wanted = [self.selection[volume] for volume in box[3]]
        if len(self.header.shape) == 4 and wanted and not volumes_are_inner(self.header):
            boxes = ([*box[:3], range(volume, volume + 1)] for volume in wanted)
            parts = [read_box(self.store, self.header, each)[..., 0] for each in boxes]
            return scaled(_stacked(parts), self.header)
        values = replace(self, selection=None)[tuple(slice(r.start, r.stop) for r in box[:3])]
        return values.reshape(*values.shape[:3], -1, order="F")[..., wanted]

    def select(self, volumes: Sequence[int] | np.ndarray) -> Image:
        """Only these volumes (indices, or a flag for each), with their rows of the header's tables.

        The other volumes are never read.
        """
        chosen = np.arange(self.volumes)[np.asarray(volumes)].tolist()
        available = self.selection or range(self.header.volumes)
        entries = volume_entries.selected(self.entries, self.volumes, chosen)
        header = replace(self.header, entries=entries)
        return replace(self, header=header, selection=tuple(available[k] for k in chosen))

    def unscaled(self) -> Image:
        """The image of the values as they are stored, without the header's scaling."""
        return replace(self, header=replace(self.header, scaling=UNSCALED))

    def with_entries(self, **entries: str | None) -> Image:
        """The image with these header entries set, or removed where None."""
        return replace(self, header=self.header.with_entries(**entries))

    def with_data(self, data: ArrayLike) -> Image:
        """An image of these values, with this one's grid, storage order and entries."""
        array, old = np.asarray(data), self.header
        if array.shape[:3] != old.shape[:3]:
            raise MrplugError(f"{self.name}: values of shape {array.shape} do not fit its grid")
        header = replace(
            old,
            shape=array.shape,
            spacing=(*old.spacing[:3], *[1.0] * (array.ndim - 3)),
            strides=(*ranked(old.strides[:3]), *range(4, array.ndim + 1)),
            dtype=array.dtype,
            scaling=(0.0, 1.0),
        )
        store = MemoryStore(np.array(as_stored(array, header.strides), order="C"))
        return replace(self, header=header, store=store, selection=None)

    def aligned(self) -> Image:
        """The same image, indexed along the axes nearest to right, anterior and superior."""
        return replace(self, header=self.header.aligned())

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.data, dtype, copy=copy)

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle or a deep copy holds the voxels, since an open file cannot travel."""
        header = self.header
        stored = np.empty(header.voxels * header.volumes, header.dtype)
        self.store.read(0, stored)
        return Image, (header, MemoryStore(stored), self.name, self.own_axes, self.selection)

    def __repr__(self) -> str:
        return f"<Image {self.name!r}, {size_text(self.shape)}, {self.header.dtype.name}>"


def _stacked(volumes: list[np.ndarray]) -> np.ndarray:
    """Volumes along a last axis that is the slowest in memory, each in the order that it has."""
    order = np.argsort([-abs(step) for step in volumes[0].strides])
    stack = np.stack([volume.transpose(order) for volume in volumes])
    return stack.transpose([*(np.argsort(order) + 1), 0])


def scaled(stored: np.ndarray, header: Header) -> np.ndarray:
    """What stored values mean, in the machine's byte order."""
    offset, multiplier = header.scaling
    if (offset, multiplier) == (0, 1):
        return stored.astype(stored.dtype.newbyteorder("="), copy=False)
    values = stored * np.float64(multiplier)
    values += offset
    return values
