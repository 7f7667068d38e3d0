from . import average as average
