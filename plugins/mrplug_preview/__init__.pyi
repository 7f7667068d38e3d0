from . import canvas as canvas
from . import networks as networks
from . import responses as responses
from . import slices as slices
