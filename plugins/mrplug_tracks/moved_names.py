"""Public names of this package whose code lives in other plugins."""

from mrplug_anatomy import grey_white_interface as grey_white_interface
from mrplug_fixels import Weighting as Weighting
from mrplug_fixels import sift2 as sift2
