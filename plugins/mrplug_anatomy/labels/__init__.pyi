from . import colouring as colouring
from . import relabelling as relabelling
