from . import files as files
from . import roots as roots
