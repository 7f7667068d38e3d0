from . import fourier as fourier
from . import masks as masks
from . import neighbourhoods as neighbourhoods
from . import outliers as outliers
