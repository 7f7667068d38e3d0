"""`nox -s bench`: mrplug beside MRtrix3, on workloads made from a seed."""
