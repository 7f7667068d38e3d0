"""What a header says beyond its grid: printing it, merging it, and its JSON and text files."""

from . import description, merging, phase_encoding, storage

__all__ = ["description", "merging", "phase_encoding", "storage"]
