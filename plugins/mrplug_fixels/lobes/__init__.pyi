from . import segmentation as segmentation
