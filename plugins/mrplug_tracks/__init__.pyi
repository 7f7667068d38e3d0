from . import fivett as fivett
from . import regions as regions
