from . import comparison as comparison
from . import figure as figure
from . import inputs as inputs
from . import truth as truth
