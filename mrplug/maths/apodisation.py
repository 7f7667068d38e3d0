"""The apodised point spread function: a spike on the sphere, rid of its ringing."""

import numpy as np

from mrplug.maths.harmonics import sh_degrees

# The factors of the degrees from 2 on. They are fitted to FODs that MRtrix3 has turned, so that the
# two programs' results can be compared.
DAMPING = {
    2: (0.4193928,),
    4: (0.6360854, 0.1848709),
    6: (0.7549034, 0.3712644, 0.0961470),
    8: (0.8238481, 0.5126169, 0.2244056, 0.0559308),
    10: (0.8672595, 0.6151944, 0.3457067, 0.1430036, 0.0354806),
    12: (0.8973776, 0.6927850, 0.4524988, 0.2416992, 0.0982617, 0.0250248),
    14: (0.9171785, 0.7468564, 0.5346777, 0.3303186, 0.1701382, 0.0681015, 0.0175493),
    16: (0.9326120, 0.7906486, 0.6056288, 0.4145470, 0.2488075, 0.1266124, 0.0510668, 0.0136543),
}


def sh_apodisation(lmax: int) -> np.ndarray:
    """A factor for each SH coefficient; `sh_basis(d, lmax)` times these is the function along d.

    See Raffelt et al., Magn Reson Med 67:844, 2012. Beyond lmax 16, its profile is stretched.
    """
    bands, most = sh_degrees(lmax) // 2, max(DAMPING)
    if lmax <= most:
        return np.array([1.0, *DAMPING.get(lmax, ())])[bands]
    # The profile is nearly a Gaussian, so its logarithm is nearly linear in l (l + 1).
    known, degrees = np.arange(0, most + 1, 2), 2 * bands
    places = degrees * (degrees + 1) / (lmax * (lmax + 1)) * (most * (most + 1))
    return np.exp(np.interp(places, known * (known + 1), np.log([1, *DAMPING[most]])))
