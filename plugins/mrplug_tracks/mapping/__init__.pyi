from . import maps as maps
from . import profiles as profiles
