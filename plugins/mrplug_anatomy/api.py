"""The commands as functions on images."""

import numpy as np

from mrplug import Image, active_context
from mrplug_anatomy import tissues as work
from mrplug_anatomy.labels.lookup import LookupTable
from mrplug_anatomy.labels.relabelling import relabel
from mrplug_anatomy.tissues.segmentation import sort_labels


def grey_white_interface(tissues: Image) -> Image:
    """How much of the interface each voxel of a 5TT image holds, as `5tt2gmwmi` computes it."""
    with active_context() as ctx:
        return work.interface.find_interface(ctx, tissues, None)


def freesurfer_tissues(labels: Image, *, sgm_amyg_hipp: bool = False, crop: bool = True) -> Image:
    """The 5TT image that `5ttgen freesurfer` makes of a segmentation such as aparc+aseg."""
    with active_context() as ctx:
        kinds, header = sort_labels(ctx, labels, None, deep=sgm_amyg_hipp, crop=crop)
    return Image.from_array((kinds[..., None] == np.arange(5)).astype(np.float32), header.affine)


def convert_labels(image: Image, source: LookupTable, target: LookupTable) -> Image:
    """The image with each label of `source` replaced by the one that `target` gives its name."""
    with active_context() as ctx:
        return relabel(ctx, image, source, target, None)
