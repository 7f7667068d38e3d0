from . import pair_files as pair_files
from . import template_files as template_files
from .api import Registration as Registration
from .api import register as register
