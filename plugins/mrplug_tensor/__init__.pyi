from . import api as api
from . import ranking as ranking
from . import sample as sample
from .api import fit_tensor as fit_tensor
from .api import tensor_metrics as tensor_metrics
from .ranking import check_gradients as check_gradients
