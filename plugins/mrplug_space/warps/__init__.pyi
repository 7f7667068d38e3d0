from . import conversion as conversion
from . import fields as fields
from . import files as files
from . import inversion as inversion
from . import measures as measures
from . import streamlines as streamlines
