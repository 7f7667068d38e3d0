from . import fields as fields
from . import files as files
from . import inversion as inversion
