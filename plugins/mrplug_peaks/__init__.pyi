from . import api as api
from . import frames as frames
from . import verdict as verdict
from .api import convert_peaks as convert_peaks
from .api import peak_amplitudes as peak_amplitudes
from .api import validate_peaks as validate_peaks
