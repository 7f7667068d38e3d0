from . import oversampling as oversampling
from . import pulling as pulling
from . import turning as turning
