from . import cost as cost
from . import descent as descent
from . import fixels as fixels
from . import mapping as mapping
from . import tissues as tissues
from . import weighting as weighting
