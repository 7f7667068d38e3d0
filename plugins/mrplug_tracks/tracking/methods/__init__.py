"""The tracking methods that come with mrplug."""
