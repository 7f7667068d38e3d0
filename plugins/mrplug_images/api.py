"""The methods of the everyday commands, as functions on arrays."""

from mrplug_images.filters.neighbourhoods import image_gradient, median_filter, subtract_local_mean
from mrplug_images.filters.outliers import clean_outliers
from mrplug_images.statistics.matching import match_histogram
from mrplug_images.statistics.thresholds import find_threshold

__all__ = [
    "clean_outliers",
    "find_threshold",
    "image_gradient",
    "match_histogram",
    "median_filter",
    "subtract_local_mean",
]
