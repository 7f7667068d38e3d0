"""MRtrix3's diffusion MRI commands in Python, and the host for plugins that add more.

The names in `__all__`, with `mrplug.testing`, are the public API. Each is imported when first used,
so that importing mrplug is quick and leaves JAX alone.
"""

import importlib
import time
from typing import TYPE_CHECKING, Any

from mrplug.version import __version__

if TYPE_CHECKING:
    from mrplug.compute.arrays import apply_kernel
    from mrplug.compute.kernel import Kernel
    from mrplug.context import Context, Result
    from mrplug.dwi.directions import read_directions, spread_directions
    from mrplug.dwi.gradients import Gradients
    from mrplug.dwi.shells import Shell, find_shells, select_shells
    from mrplug.errors import MrplugError, MrplugWarning, import_extra
    from mrplug.hookspecs import hookimpl
    from mrplug.invocation import run
    from mrplug.io.formats import ImageFormat, TractogramFormat
    from mrplug.io.header import Header
    from mrplug.io.image import Image
    from mrplug.io.numbers import Rows
    from mrplug.io.output import Output
    from mrplug.io.tractogram import Streamlines, Tractogram
    from mrplug.library import (
        library_context,
        load_gradients,
        load_image,
        load_tractogram,
        save_image,
        save_tractogram,
    )
    from mrplug.options import GradientOptions, MaskOption, ShellsOption, StridesOption
    from mrplug.parameters import (
        FileIn,
        FileOut,
        FloatList,
        ImageIn,
        ImageOut,
        IntList,
        Option,
        PrefixOut,
    )

_MODULES = {
    "compute.arrays": "apply_kernel",
    "compute.kernel": "Kernel",
    "context": "Context Result",
    "dwi.directions": "read_directions spread_directions",
    "dwi.gradients": "Gradients",
    "dwi.shells": "Shell find_shells select_shells",
    "errors": "MrplugError MrplugWarning import_extra",
    "hookspecs": "hookimpl",
    "invocation": "run",
    "io.formats": "ImageFormat TractogramFormat",
    "io.header": "Header",
    "io.image": "Image",
    "io.numbers": "Rows",
    "io.output": "Output",
    "io.tractogram": "Streamlines Tractogram",
    "library": (
        "library_context load_gradients load_image load_tractogram save_image save_tractogram"
    ),
    "options": "GradientOptions MaskOption ShellsOption StridesOption",
    "parameters": "FileIn FileOut FloatList ImageIn ImageOut IntList Option PrefixOut",
}
_IMPORTED_NS = time.time_ns()

__all__ = [
    "Context",
    "FileIn",
    "FileOut",
    "FloatList",
    "GradientOptions",
    "Gradients",
    "Header",
    "Image",
    "ImageFormat",
    "ImageIn",
    "ImageOut",
    "IntList",
    "Kernel",
    "MaskOption",
    "MrplugError",
    "MrplugWarning",
    "Option",
    "Output",
    "PrefixOut",
    "Result",
    "Rows",
    "Shell",
    "ShellsOption",
    "Streamlines",
    "StridesOption",
    "Tractogram",
    "TractogramFormat",
    "__version__",
    "apply_kernel",
    "find_shells",
    "hookimpl",
    "import_extra",
    "library_context",
    "load_gradients",
    "load_image",
    "load_tractogram",
    "read_directions",
    "run",
    "save_image",
    "save_tractogram",
    "select_shells",
    "spread_directions",
]


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names.split():
            return getattr(importlib.import_module(f"mrplug.{module}"), name)
    raise AttributeError(f"module 'mrplug' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
