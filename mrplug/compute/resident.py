"""Kernels on whole arrays, which can stay on the device from one call to the next."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from mrplug.compute.blocks import compile_program
from mrplug.compute.devices import able_device, find_devices
from mrplug.compute.kernel import Kernel
from mrplug.compute.machine import Machine
from mrplug.compute.plan import as_type, standard_calling, working_type
from mrplug.compute.program import Program


def upload(machine: Machine, array: ArrayLike, float64: bool) -> jax.Array:
    with standard_calling(float64):
        device = able_device(find_devices(machine)[0], float64)
        return jax.device_put(_typed(np.asarray(array), float64), device)


def resident(machine: Machine, kernel: Kernel) -> Callable[..., dict[str, Any]]:
    device, lock = find_devices(machine)[0], threading.Lock()
    programs: dict[object, Program] = {}

    def call(*arrays: Any) -> dict[str, Any]:
        machine.workers.check_stop()
        inputs = [
            array if isinstance(array, jax.Array) else _typed(np.asarray(array), kernel.float64)
            for array in arrays
        ]
        key = tuple([(array.shape, array.dtype) for array in inputs])
        with lock:
            if key not in programs:
                specs = [(shape, dtype.name) for shape, dtype in key]
                programs[key] = compile_program(
                    machine, kernel, specs, device, mapped=False, narrow=True
                )
        return programs[key].on_device(*inputs)

    return call


def _typed(array: np.ndarray, float64: bool) -> np.ndarray:
    return as_type(array, working_type(array.dtype, float64, narrow=True))
