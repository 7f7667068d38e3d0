from . import centroid as centroid
from . import dump as dump
from . import histograms as histograms
from . import matching as matching
from . import samples as samples
from . import summary as summary
from . import thresholds as thresholds
