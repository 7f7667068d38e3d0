"""Help for testing commands: phantoms with known truth, a runner, and comparisons."""

from mrplug.testing.checks import assert_images_close, run_program, voxel_errors
from mrplug.testing.cohort import Cohort, Subject, make_cohort
from mrplug.testing.head import Head, make_head
from mrplug.testing.phantom import Phantom, make_phantom

__all__ = [
    "Cohort",
    "Head",
    "Phantom",
    "Subject",
    "assert_images_close",
    "make_cohort",
    "make_head",
    "make_phantom",
    "run_program",
    "voxel_errors",
]
