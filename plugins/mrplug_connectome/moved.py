"""Released names of this package whose home is `mrplug_anatomy`."""

from mrplug_anatomy import LookupTable as LookupTable
from mrplug_anatomy import convert_labels as convert_labels
from mrplug_anatomy import load_lookup_table as load_lookup_table
from mrplug_anatomy import read_lookup_table as read_lookup_table
