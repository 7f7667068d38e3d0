"""Finding the nodes of each streamline."""
