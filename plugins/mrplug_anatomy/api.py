"""The commands as functions on images."""

from mrplug import Image, active_context
from mrplug_anatomy.interface import find_interface
from mrplug_anatomy.lookup import LookupTable
from mrplug_anatomy.relabelling import relabel


def grey_white_interface(tissues: Image) -> Image:
    """How much of the interface each voxel of a 5TT image holds, as `5tt2gmwmi` computes it."""
    with active_context() as ctx:
        return find_interface(ctx, tissues, None)


def convert_labels(image: Image, source: LookupTable, target: LookupTable) -> Image:
    """The image with each label of `source` replaced by the one that `target` gives its name."""
    with active_context() as ctx:
        return relabel(ctx, image, source, target, None)
