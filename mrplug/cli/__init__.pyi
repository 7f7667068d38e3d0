from . import distributions as distributions
from . import handover as handover
from . import imports as imports
from . import loop as loop
from . import program as program
from . import supervisor as supervisor
