"""The description of a kernel. It imports nothing heavy, so commands can declare kernels freely."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

REDO = "redo"
# At or just above the usual protocols, and rarely more than a quarter apart.
SIZES = (16, 24, 36, 48, 56, 64, 72, 88, 104, 128, 160, 200, 240, 288)


@dataclass(frozen=True, eq=False)
class Kernel:
    """A pure JAX function of one voxel, with its constants.

    `function` gets one vector per input image and the `constants` as keywords, and returns a dict
    of named scalars and vectors. A constant may be any pytree. Its arrays and floats, and all
    numbers in a named tuple, are passed as arguments, so one compilation serves all their values.
    The rest is compiled in, and so is a list or tuple that holds only numbers and text.

    `float64` runs it in double precision. `block` is the number of voxels in one call on a CPU.
    Voxels for which the result "redo" is true are computed again by `fallback`.

    `broadcasts` promises that the function also works when each input has a further, last axis of
    voxels. It is then called on whole blocks and not through `vmap`, whose transposes can double
    the time of a kernel that alternates matrix products with element-wise steps.

    With a `radius` r, each input is not a vector but the cube (2r + 1, 2r + 1, 2r + 1, volumes)
    around the voxel, with NaN beyond the image's edges. Three numbers give a radius for each axis.
    The cube is indexed as the first image is, which depends on how its file was saved, unless
    `fixed_axes` asks for the axes nearest to right, anterior and superior.

    So that one compilation serves many numbers of volumes, the first input is lengthened to
    `width` by repeating its first value, which the constants must give no weight. `Kernel.roomy`
    chooses such a width. `trim` gives the true length of each result that is too long in turn.

    `cpu_options` go to XLA's compiler for a CPU. Those that it does not know are left out.
    """

    function: Callable[..., Mapping[str, Any]]
    constants: Mapping[str, Any] = field(default_factory=dict)
    float64: bool = False
    block: int = 2000
    fallback: Kernel | None = None
    broadcasts: bool = False
    radius: int | tuple[int, int, int] = 0
    width: int = 0
    trim: Mapping[str, int] = field(default_factory=dict)
    cpu_options: Mapping[str, Any] = field(default_factory=dict)
    fixed_axes: bool = False

    # Sets of `cpu_options`. They are not in xla.py, since a kernel is declared without JAX.
    # XLA's older emitters compile hundreds of small loops in half the time.
    PLAIN_LOOPS: ClassVar[Mapping[str, Any]] = {"xla_cpu_use_fusion_emitters": False}
    # These halve the time to compile, and do not slow a long chain of scalar operations.
    QUICK_TO_COMPILE: ClassVar[Mapping[str, Any]] = {
        **PLAIN_LOOPS,
        "xla_backend_optimization_level": 1,
    }
    # XLA's library for sums would hand even tiny ones to other threads.
    SMALL_SUMS: ClassVar[Mapping[str, Any]] = {"xla_cpu_experimental_ynn_fusion_type": ""}

    @property
    def radii(self) -> tuple[int, ...]:
        """The radius along each axis; empty for a kernel of one voxel."""
        if isinstance(self.radius, Sequence):
            return tuple(self.radius)
        return (self.radius,) * 3 if self.radius else ()

    @property
    def cube(self) -> tuple[int, ...]:
        return tuple(2 * radius + 1 for radius in self.radii)

    @staticmethod
    def roomy(count: int) -> int:
        """The smallest of a few fixed sizes that holds `count` values."""
        return next((size for size in SIZES if size >= count), -(-count // 64) * 64)
