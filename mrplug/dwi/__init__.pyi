from . import export as export
from . import faults as faults
from . import gradients as gradients
from . import shells as shells
from . import sidecars as sidecars
from . import sources as sources
