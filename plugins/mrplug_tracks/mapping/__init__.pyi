from . import maps as maps
from . import profiles as profiles
from . import stretches as stretches
