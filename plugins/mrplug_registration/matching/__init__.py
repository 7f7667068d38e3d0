"""How well two images match, cell by cell of a lattice in their midway space."""
