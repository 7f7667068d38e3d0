from . import exemplars as exemplars
from . import files as files
from . import sorting as sorting
