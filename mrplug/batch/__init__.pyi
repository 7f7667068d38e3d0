from . import executors as executors
from . import journal as journal
from . import plan as plan
from . import summary as summary
