from . import sampler as sampler
from . import scalar_files as scalar_files
