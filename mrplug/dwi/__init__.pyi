from . import gradients as gradients
