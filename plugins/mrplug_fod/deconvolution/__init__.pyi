from . import files as files
from . import kernels as kernels
from . import quadratic as quadratic
from . import screening as screening
