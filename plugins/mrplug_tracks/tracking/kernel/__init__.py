"""What tracking methods are made of: vectors, images, tissues and random numbers in JAX."""
