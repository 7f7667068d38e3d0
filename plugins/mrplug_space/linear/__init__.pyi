from . import algebra as algebra
from . import files as files
from . import foreign as foreign
from . import roots as roots
from . import rotations as rotations
