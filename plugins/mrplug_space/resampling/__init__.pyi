from . import pulling as pulling
