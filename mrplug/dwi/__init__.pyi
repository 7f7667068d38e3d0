from . import gradients as gradients
from . import sidecars as sidecars
from . import sources as sources
