"""Following many streamlines at once, by any method."""
