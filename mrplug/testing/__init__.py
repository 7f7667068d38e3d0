"""Help for testing commands: phantoms with known truth, a runner, and comparisons."""

from mrplug.testing.checks import assert_images_close, run_program, voxel_errors
from mrplug.testing.head import Head, make_head
from mrplug.testing.phantom import Phantom, make_phantom

__all__ = [
    "Head",
    "Phantom",
    "assert_images_close",
    "make_head",
    "make_phantom",
    "run_program",
    "voxel_errors",
]
