from . import resampling as resampling
from . import statistics as statistics
