from . import clusters as clusters
from . import files as files
from . import filtering as filtering
from . import product as product
from . import smoothing as smoothing
