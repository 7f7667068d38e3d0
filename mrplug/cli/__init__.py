"""The `mrplug` program: signals and exit status, the host's own commands, and shims."""
