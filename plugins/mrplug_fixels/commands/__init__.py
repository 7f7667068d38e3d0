"""A file for each command, whose first line is its line in `mrplug -help`."""
