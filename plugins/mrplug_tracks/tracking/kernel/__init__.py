"""The parts of tracking that JAX compiles."""
