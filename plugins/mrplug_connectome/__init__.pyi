from .api import assign_streamlines as assign_streamlines
from .api import connectome_matrix as connectome_matrix
