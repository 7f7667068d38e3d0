from . import bias as bias
from . import tissues as tissues
