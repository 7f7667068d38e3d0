from . import average as average
from . import cropping as cropping
from . import resizing as resizing
