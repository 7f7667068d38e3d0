from . import api as api
from .api import fit_tensor as fit_tensor
from .api import tensor_metrics as tensor_metrics
