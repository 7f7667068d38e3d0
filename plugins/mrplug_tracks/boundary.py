"""A released name of this package whose home is `mrplug_anatomy`."""

from mrplug_anatomy import grey_white_interface as grey_white_interface
