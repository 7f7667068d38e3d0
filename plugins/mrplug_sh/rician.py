"""The bias of Rician noise. It stands apart because importing SciPy takes longer than a fit."""

from functools import cache

import numpy as np
from scipy.special import i0e, i1e

from mrplug_sh.transform import BIAS_KNEE

BIAS_DEGREE = 12


@cache
def bias_polynomial() -> list[float]:
    """P such that the bias is sigma u P(2u - 1), with u = knee / (knee + signal / sigma).

    It is good to 3e-5 sigma, and many times faster than the Bessel functions.
    """
    u = (np.polynomial.chebyshev.chebpts1(64) + 1) / 2
    snr = BIAS_KNEE * (1 / u - 1)
    q = snr**2 / 4
    bias = np.sqrt(np.pi / 2) * ((1 + 2 * q) * i0e(q) + 2 * q * i1e(q)) - snr
    return np.polyfit(2 * u - 1, bias / u, BIAS_DEGREE).tolist()
