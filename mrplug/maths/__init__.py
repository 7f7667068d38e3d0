"""Parts for kernels: small solvers, spherical harmonics, sampling of images, and masks.

Morphology, smoothing and thresholds are NumPy, and import no JAX. The rest are pure JAX, keep the
precision of their arguments, and work under `jit`, `vmap` and `grad`. The solvers are for up to a
few dozen unknowns in each of very many voxels, where batched LAPACK calls are several times slower.
Their matrix axes come first, and any further axes are voxels.
"""

from mrplug.base.lazy import lazy_package

__getattr__, __dir__, __all__ = lazy_package(__name__)
