from . import output as output
from . import run as run
