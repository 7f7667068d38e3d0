from . import measures as measures
from . import pictures as pictures
