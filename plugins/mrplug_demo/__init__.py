"""A tour of the commands on a phantom whose truth is known."""
