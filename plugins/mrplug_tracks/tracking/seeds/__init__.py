"""Where streamlines start."""
