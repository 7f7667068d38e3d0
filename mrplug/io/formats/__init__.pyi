from . import mgh as mgh
from . import mif as mif
from . import nifti as nifti
from . import tck as tck
from . import trk as trk
from . import trx as trx
