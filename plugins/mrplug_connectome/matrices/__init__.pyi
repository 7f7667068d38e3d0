from . import counting as counting
from . import files as files
