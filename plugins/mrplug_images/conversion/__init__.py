"""Moving values between images unchanged: choosing, reordering and joining them."""

from . import editing, joining, selection, volume_choice

__all__ = ["editing", "joining", "selection", "volume_choice"]
