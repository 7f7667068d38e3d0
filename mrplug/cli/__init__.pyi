from . import handover as handover
from . import program as program
from . import supervisor as supervisor
