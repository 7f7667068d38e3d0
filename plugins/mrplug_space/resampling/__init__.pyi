from . import oversampling as oversampling
from . import pulling as pulling
