from . import fivett as fivett
from . import regions as regions
from . import sift as sift
from . import weights as weights
from .sift.weighting import Weighting as Weighting
from .sift.weighting import sift2 as sift2
