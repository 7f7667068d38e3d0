from . import canvas as canvas
from . import fixels as fixels
from . import networks as networks
from . import overlays as overlays
from . import responses as responses
from . import slices as slices
