from . import filtering as filtering
from . import model as model
from . import removal as removal
from . import reports as reports
from . import weighting as weighting
