"""Compiling a kernel for fixed shapes and one device, once."""

from __future__ import annotations

import hashlib
import re
import threading
from contextlib import nullcontext
from functools import cached_property, lru_cache
from itertools import islice
from typing import Any

import jax
import numpy as np

from mrplug.compute import cache, xla
from mrplug.compute.cache import Executable
from mrplug.compute.devices import able_device
from mrplug.compute.fingerprint import fingerprint
from mrplug.compute.machine import Machine
from mrplug.compute.plan import Plan, standard_calling

# Settings of JAX that change what a function traces to, and that a caller may well want.
TRACING_SETTINGS = ("jax_default_prng_impl", "jax_threefry_partitionable")

_compiling = threading.Lock()


class Program:
    """A compiled kernel with its tables on the device. Any thread may call it."""

    def __init__(self, machine: Machine, plan: Plan, tables: list[np.ndarray], device: Any) -> None:
        self._machine, self._plan, self._lowered = machine, plan, None
        self._device = able_device(device, plan.float64)
        with _compiling:
            self._key = self._find_key()
            self._slot = _slot(self._key, self._device) if self._key else []
            if not self._slot:
                stored = cache.load(self._key, self._device) if self._key else None
                self._slot.append(stored or self._compile())
        with standard_calling(plan.float64):
            self._tables = jax.device_put(tables, self._device)

    @cached_property
    def results(self) -> dict[str, Any]:
        """The shape and type of each result."""
        return self._slot[0].compiled.out_info

    def __call__(self, *inputs: np.ndarray) -> dict[str, np.ndarray]:
        return {name: np.asarray(result) for name, result in self.on_device(*inputs).items()}

    def on_device(self, *inputs: Any) -> dict[str, Any]:
        """The results as JAX's arrays, complete, so that a fault shows here."""
        executable = self._slot[0]
        try:
            return self._run(executable, inputs)
        except jax.errors.JaxRuntimeError:
            if not executable.was_stored:
                raise
        with _compiling:
            if self._slot[0] is executable:
                self._slot[0] = self._compile()
        return self._run(self._slot[0], inputs)

    def _run(self, executable: Executable, inputs: tuple[Any, ...]) -> dict[str, Any]:
        turn = xla.calling_lapack if executable.calls_lapack else nullcontext()
        with standard_calling(self._plan.float64), turn:
            results = executable.compiled(*inputs, *self._tables)
            # A call's results are complete together, and each wait gives up the interpreter's lock.
            for result in islice(results.values(), 1):
                result.block_until_ready()
            return results

    def _lower(self) -> Any:
        self._lowered = self._lowered or self._plan.lower(self._device)
        return self._lowered

    def _find_key(self) -> str | None:
        """What the function is made of, which is quick to tell; or else what it traces to."""
        settings = [getattr(jax.config, name) for name in TRACING_SETTINGS]
        if key := fingerprint((self._plan, xla.CPU_OPTIONS, settings)):
            return key
        name = getattr(self._plan.function, "__name__", "")
        self._machine.messages.info(f"tracing the kernel {name}, which depends on opaque objects")
        lowered = self._lower()
        text = lowered.as_text()
        if "callback" in xla.library_calls(text):
            return None
        facts = text, str(lowered.in_tree), str(lowered.out_tree), xla.CPU_OPTIONS
        # Arguments that the function ignores are not in the text, but their places matter.
        used = re.findall(r"%arg\d+: .*?loc\((.*?)\)", lowered.as_text(debug_info=True))
        specs = self._plan.inputs, self._plan.tables, used, self._plan.cpu_options
        return hashlib.sha256(repr((facts, specs)).encode()).hexdigest()

    def _compile(self) -> Executable:
        machine, device = self._machine, self._device
        machine.announce_compiling()
        lowered, name = self._lower(), getattr(self._plan.function, "__name__", "")
        on_cpu = device.platform == "cpu"

        def tell(unknown: str) -> None:
            machine.messages.info(f"XLA refused options of the kernel {name}: {unknown}")

        threads = machine.workers.count
        compiled = xla.compile_lowered(lowered, device, threads, self._plan.cpu_options, tell)
        machine.messages.info(f"compiled the kernel {name} for {device}")
        calls = xla.library_calls(lowered.as_text())
        executable = Executable(compiled, calls_lapack=on_cpu and "lapack" in calls)
        # Any other library is ready only in a process that has lowered a call to it.
        if self._key and all(call.startswith("lapack") for call in calls.split()):
            cache.save(self._key, device, executable)
        self._lowered = None
        return executable


@lru_cache(maxsize=64)
def _slot(key: str, device: Any) -> list[Executable]:
    return []
