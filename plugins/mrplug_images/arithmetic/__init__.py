"""New values from old: expressions at each voxel, and statistics along an axis."""

from . import expression, reductions, rounding

__all__ = ["expression", "reductions", "rounding"]
