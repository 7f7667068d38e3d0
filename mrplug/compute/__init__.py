"""Running kernels: devices, compilation and the block engine."""
