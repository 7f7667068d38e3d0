from . import matrix as matrix
from . import sift as sift
from .matrix.files import Connectivity as Connectivity
from .matrix.files import read_connectivity as read_connectivity
from .sift.lobe_set import Lobes as Lobes
from .sift.weighting import Weighting as Weighting
from .sift.weighting import sift2 as sift2
