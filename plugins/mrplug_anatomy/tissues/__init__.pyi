from . import conformity as conformity
from . import interface as interface
from . import segmentation as segmentation
from . import shading as shading
