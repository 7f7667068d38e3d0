"""The command line: MRtrix3's syntax in front of Typer, help, and exit codes."""
