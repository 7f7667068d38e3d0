from . import participants as participants
from . import request as request
