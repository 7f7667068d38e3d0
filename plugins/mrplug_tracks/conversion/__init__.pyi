from . import converting as converting
from . import vtk as vtk
