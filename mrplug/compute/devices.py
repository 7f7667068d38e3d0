"""Choosing where kernels run."""

import os
from typing import Any

import jax

from mrplug.base.errors import MrplugError
from mrplug.compute import xla
from mrplug.compute.machine import Machine

INSTALL = {"gpu": 'pip install "jax[cuda13]"', "tpu": 'pip install "jax[tpu]"'}


def find_devices(machine: Machine) -> list[Any]:
    """The devices of the run's kind, or the one in its slot."""
    kind, slot = machine.device, machine.device_slot
    xla.configure(machine.workers.count)
    try:
        devices = jax.local_devices(backend=None if kind == "auto" else kind)
    except (RuntimeError, AssertionError) as error:
        for variable in ("JAX_PLATFORMS", "JAX_PLATFORM_NAME"):
            if os.environ.get(variable):
                raise MrplugError(
                    f"JAX finds no {'device' if kind == 'auto' else kind.upper()} with "
                    f"{variable}={os.environ[variable]} in the environment; unset it, or use "
                    "-device cpu"
                ) from error
        if kind not in INSTALL:
            raise MrplugError(f"JAX cannot start: {error}") from error
        raise MrplugError(
            f"-device {kind}: JAX finds no {kind.upper()}; if this machine has one, install JAX's "
            f"support for it with {INSTALL[kind]}, or else use -device cpu"
        ) from error
    return devices if slot is None else [devices[slot % len(devices)]]


def platform_of(device: Any) -> str:
    """What decides the size of blocks. Tests replace it, to take an accelerator's way on a CPU."""
    return device.platform


def able_device(device: Any, float64: bool) -> Any:
    """TPUs lack double precision, so those kernels run on the host."""
    return jax.local_devices(backend="cpu")[0] if float64 and device.platform == "tpu" else device
