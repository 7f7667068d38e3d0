"""Finding what is wrong with a scan, or with the anatomy that goes with it."""
