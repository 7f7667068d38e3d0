from . import ranking as ranking
from . import tensor_sample as tensor_sample
