from . import criteria as criteria
from . import selecting as selecting
