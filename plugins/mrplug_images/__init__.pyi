from . import arithmetic as arithmetic
from . import conversion as conversion
from . import headers as headers
