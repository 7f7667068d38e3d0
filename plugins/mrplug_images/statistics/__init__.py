"""What an image's values are like: summaries, thresholds and histograms."""

from mrplug import lazy_package

__getattr__, __dir__, __all__ = lazy_package(__name__)
