from . import arrays as arrays
from . import blocks as blocks
from . import devices as devices
from . import engine as engine
from . import resident as resident
