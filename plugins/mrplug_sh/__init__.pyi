from .api import evaluate_sh as evaluate_sh
from .api import find_peaks as find_peaks
from .api import fit_sh as fit_sh
from .api import sh_basis as sh_basis
