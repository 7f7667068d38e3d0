"""Help for testing commands: a phantom with known truth, a runner, and comparisons."""

from mrplug.testing.checks import assert_images_close, run_program, voxel_errors
from mrplug.testing.phantom import Phantom, make_phantom

__all__ = ["Phantom", "assert_images_close", "make_phantom", "run_program", "voxel_errors"]
