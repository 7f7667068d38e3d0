from . import grids as grids
from . import image as image
from . import image_output as image_output
from . import numbers as numbers
from . import reading as reading
from . import tractogram as tractogram
from . import tractogram_output as tractogram_output
