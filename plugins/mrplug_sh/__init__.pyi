from . import api as api
from . import basis as basis
from . import rician as rician
from . import schemes as schemes
from .api import evaluate_sh as evaluate_sh
from .api import find_peaks as find_peaks
from .api import fit_sh as fit_sh
from .api import sh_basis as sh_basis
