"""Feeding any number of voxels to a kernel in blocks of one shape."""

from __future__ import annotations

import math
import threading
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from mrplug.base.errors import MrplugError
from mrplug.compute import devices
from mrplug.compute.kernel import REDO, Kernel
from mrplug.compute.machine import Machine
from mrplug.compute.plan import Spec, make_plan, working_type
from mrplug.compute.program import Program
from mrplug.compute.xla import ALIGNMENT

ACCELERATOR_BLOCKS = 16  # an accelerator needs more voxels a call to be kept busy


def compile_program(
    machine: Machine,
    kernel: Kernel,
    inputs: Sequence[Spec],
    device: Any,
    mapped: bool,
    wanted: Collection[str] | None = None,
    narrow: bool = False,
) -> Program:
    return Program(machine, *make_plan(kernel, inputs, mapped, wanted, narrow), device)


class Blocks:
    """A kernel and its fallbacks, for inputs with these numbers of values per voxel."""

    def __init__(
        self,
        machine: Machine,
        kernel: Kernel,
        widths: Sequence[int],
        wanted: Collection[str] | None,
    ) -> None:
        self._machine, self._kernel, self._wanted = machine, kernel, wanted
        self.devices = devices.find_devices(machine)
        on_cpu = devices.platform_of(self.devices[0]) == "cpu"
        self.size = kernel.block * (1 if on_cpu else ACCELERATOR_BLOCKS)
        self._dtype = working_type(float, kernel.float64)
        padded = [max(widths[0], kernel.width), *widths[1:]]
        self._shapes = [(*kernel.cube, width, self.size) for width in padded]
        if kernel.radius and kernel.width:
            raise MrplugError("the plugin's kernel cannot have both a radius and a width")
        if kernel.fallback and kernel.fallback.radii != kernel.radii:
            raise MrplugError("the plugin's kernel and its fallback must have the same radius")
        self._fallback = kernel.fallback and Blocks(machine, kernel.fallback, widths, wanted)
        self._programs: dict[int, Program] = {}
        self._lock = threading.Lock()

    def program(self, turn: int = 0) -> Program:
        """Compiled on first use, so a fallback that no voxel needs costs nothing."""
        index = turn % len(self.devices)
        with self._lock:
            if index not in self._programs:
                specs = [(shape, self._dtype.name) for shape in self._shapes]
                mapped = not self._kernel.broadcasts
                self._programs[index] = compile_program(
                    self._machine, self._kernel, specs, self.devices[index], mapped, self._wanted
                )
            return self._programs[index]

    def shapes(self, turn: int = 0) -> dict[str, tuple[int, ...]]:
        """The shape of each result for one voxel."""
        found = {name: info.shape[:-1] for name, info in self.program(turn).results.items()}
        trim = self._kernel.trim
        return found | {name: (trim[name], *found[name][1:]) for name in trim if name in found}

    def run(
        self, arrays: Sequence[np.ndarray], chosen: np.ndarray | None, turn: int = 0
    ) -> dict[str, np.ndarray]:
        """Results for the `chosen` columns of `arrays` (None for all), with voxels last."""
        program = self.program(turn)
        count = arrays[0].shape[1] if chosen is None else len(chosen)
        results = {
            name: np.empty((*shape, count), program.results[name].dtype)
            for name, shape in self.shapes(turn).items()
        }
        buffers = [aligned_empty(shape, self._dtype) for shape in self._shapes]
        for start in range(0, count, self.size):
            self._machine.workers.check_stop()
            part = slice(start, min(start + self.size, count))
            for array, buffer in zip(arrays, buffers):
                rows = buffer.reshape(-1, self.size)
                _gather(array, part if chosen is None else chosen[part], rows[: len(array)])
                if len(array) < len(rows):
                    rows[len(array) :] = rows[:1]
            for name, values in program(*buffers).items():
                kept = values[: self._kernel.trim.get(name)]
                results[name][..., part] = kept[..., : part.stop - start]
        if self._fallback and len(again := np.flatnonzero(results.pop(REDO))):
            redone = self._fallback.run(arrays, again if chosen is None else chosen[again], turn)
            for name, values in redone.items():
                if name not in results:
                    results[name] = np.zeros((*values.shape[:-1], count), values.dtype)
                with np.errstate(over="ignore"):
                    results[name][..., again] = values
        return results


def aligned_empty(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    space = np.empty(math.prod(shape) * dtype.itemsize + ALIGNMENT, np.uint8)
    return np.ndarray(shape, dtype, space, -space.__array_interface__["data"][0] % ALIGNMENT)


def _gather(array: np.ndarray, columns: slice | np.ndarray, buffer: np.ndarray) -> None:
    if isinstance(columns, slice):
        values = array[:, columns]
    elif not array.flags.c_contiguous:
        values = array.T[columns].T
    elif len(columns) == buffer.shape[1] and array.dtype == buffer.dtype:
        np.take(array, columns, axis=1, out=buffer, mode="clip")
        return
    else:
        values = np.take(array, columns, axis=1)
    count = values.shape[1]
    with np.errstate(over="ignore", invalid="ignore"):
        buffer[:, :count] = values
    # Padding repeats a real voxel, so that a kernel that iterates is not kept waiting by it.
    if count < buffer.shape[1]:
        buffer[:, count:] = buffer[:, :1]
