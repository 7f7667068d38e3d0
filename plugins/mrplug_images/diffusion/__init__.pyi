from . import adc as adc
from . import directions as directions
from . import intensity as intensity
