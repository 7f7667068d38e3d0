"""Every place where mrplug steers XLA away from its defaults, each with its reason.

The sets of options that only some kernels want are constants of `Kernel`.
"""

import os
import re
import threading
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from functools import cache
from typing import Any

import jax
import numpy as np

from mrplug.base.cores import tied_to_cores

CPU_OPTIONS = {
    # These two keep a call on one thread, since the run's other threads have calls of their own.
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
    # By default XLA leaves half of the widest registers unused.
    "xla_cpu_prefer_vector_width": 512,
    # One pass removes `lax.optimization_barrier` before XLA decides what to fuse. The other
    # spreads a large operation over threads.
    "xla_disable_hlo_passes": "cse_barrier_expander,cpu-parallel-task-assigner",
}
# By default a GPU adds scattered values in whatever order its threads arrive.
GPU_OPTIONS = {"xla_gpu_deterministic_ops": True}
# XLA copies an input that is not aligned to this.
ALIGNMENT = 64
# Two threads inside batched LAPACK calls can deadlock XLA's thread pool.
calling_lapack = threading.Lock()


def owns_process() -> bool:
    """Whether this is the mrplug program or one of its workers, and not somebody else's."""
    return os.environ.get("MRPLUG_OWNS_PROCESS") == "1"


def configure(threads: int) -> None:
    """Settings for the whole process, which must come before a device starts."""
    if owns_process():
        # A kernel with many independent operations moves to XLA's own pool and stays there, so
        # with fewer threads in that pool than in the run, such kernels would take turns.
        os.environ["PJRT_NPROC"] = str(threads)
        # Other kernels run on the calling thread.
        jax.config.update("jax_cpu_enable_async_dispatch", False)
        jax.config.update("jax_enable_compilation_cache", False)  # mrplug has its own


def compile_lowered(
    lowered: Any, device: Any, threads: int, own: Mapping[str, Any], tell: Callable[[str], None]
) -> Any:
    """Compile with mrplug's options and a kernel's `own`, as far as this XLA knows them."""
    options: dict[str, Any] = {}
    if device.platform == "cpu":
        options = {**CPU_OPTIONS, "xla_cpu_parallel_codegen_split_count": min(threads, 32), **own}
    elif device.platform == "gpu":
        options = dict(GPU_OPTIONS)
    # XLA's compiler has a pool of its own, as large as the machine.
    with tied_to_cores(threads) if owns_process() else nullcontext():
        try:
            return lowered.compile(options)
        except jax.errors.JaxRuntimeError:
            known = {name: value for name, value in options.items() if is_known(name, value)}
            if known == options:
                raise
            tell(", ".join(sorted(options.keys() - known.keys())))
            return lowered.compile(known)


@cache
def is_known(name: str, value: Any) -> bool:
    """Whether XLA takes an option. They come and go between its versions."""
    with jax.disable_jit(False):
        probe = jax.jit(lambda x: x).trace(np.float32(0)).lower()
    try:
        probe.compile({name: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True


def library_calls(text: str) -> str:
    """The routines outside XLA that a lowered program calls, which the cache must know of."""
    names = re.findall(r"stablehlo\.custom_call @([\w.]+)", text)
    return " ".join(name for name in names if not name.startswith(("mhlo.", "Sharding")))


@cache
def load_lapack() -> None:
    """JAX finds LAPACK's routines when it first lowers a call to one. A cached kernel has not."""
    with jax.disable_jit(False):
        traced = jax.jit(jax.lax.linalg.cholesky).trace(np.eye(2, dtype=np.float32))
        traced.lower(lowering_platforms=("cpu",))
