"""SIFT2 belongs to `mrplug_fixels`. These names were released here."""

from mrplug_fixels import Weighting, sift2

__all__ = ["Weighting", "sift2"]
