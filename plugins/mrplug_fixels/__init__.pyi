from . import sift as sift
from .sift.lobe_set import Lobes as Lobes
from .sift.weighting import Weighting as Weighting
from .sift.weighting import sift2 as sift2
