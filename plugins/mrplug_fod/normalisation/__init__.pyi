from . import tissues as tissues
