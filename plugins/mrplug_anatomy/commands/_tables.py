"""The argument that is a look-up table: a file, or the name of one that is built in."""

from mrplug import Option

BUILT_IN = ("freesurfer", "fs_default", "fs_a2009s")


def table_option(text: str) -> Option:
    return Option(f"{text} A file, or one of {', '.join(BUILT_IN)}.", builtin=BUILT_IN)
