"""The bias of Rician noise: how far the mean magnitude lies above the true signal."""

from functools import cache

import numpy as np

from mrplug_sh.amplitudes import BIAS_KNEE

BIAS_DEGREE = 12
HIGH_SNR = 50  # from here on, two terms of the series are good to 1e-9


@cache
def bias_polynomial() -> list[float]:
    """P such that the bias is sigma u P(2u - 1), with u = knee / (knee + signal / sigma).

    It is good to 3e-5 sigma, and many times faster than the Bessel functions.
    """
    u = (np.polynomial.chebyshev.chebpts1(64) + 1) / 2
    return np.polyfit(2 * u - 1, _bias(BIAS_KNEE * (1 / u - 1)) / u, BIAS_DEGREE).tolist()


def _bias(snr: np.ndarray) -> np.ndarray:
    """In sigmas. The Bessel functions are integrals here, since SciPy's take long to import."""
    q, cosines = snr[:, None] ** 2 / 4, np.cos((np.arange(256) + 0.5) * np.pi / 256)
    mean = np.sqrt(np.pi / 2) * (np.exp(q * (cosines - 1)) * (1 + 2 * q * (1 + cosines))).mean(1)
    return np.where(snr < HIGH_SNR, mean - snr, 1 / (2 * snr) + 1 / (8 * snr**3))
