"""Which volumes of a scan are wanted, by their b-values and their phase encoding."""

from collections.abc import Sequence

import numpy as np

from mrplug import Context, Gradients, MrplugError, select_shells

READOUT_TOLERANCE = 5e-3  # seconds


def in_shells(
    ctx: Context,
    gradients: Gradients,
    wanted: Sequence[float] | None,
    *,
    single: bool,
    bzero: bool,
    no_bzero: bool,
) -> np.ndarray:
    """A flag for each volume. Without a list, the highest shell is taken, and b=0 with it."""
    shells = select_shells(ctx, gradients, wanted)
    zero = [shell for shell in shells if shell.is_bzero]
    weighted = [shell for shell in shells if not shell.is_bzero]
    name = gradients.name
    if single and not weighted:
        raise MrplugError(f"{name}: -singleshell needs a shell that is not b=0")
    if wanted is None:
        if len(weighted) > 1:
            ctx.say(f"{name}: of several shells, taking the highest, {weighted[-1]}")
        weighted, zero = weighted[-1:], [] if no_bzero else zero
    elif single and len(weighted) > 1:
        raise MrplugError("-singleshell allows one b-value besides 0 in -shells")
    elif no_bzero and zero:
        raise MrplugError("-no_bzero contradicts the b=0 in -shells")
    elif bzero and not zero:
        raise MrplugError("-bzero with -shells needs 0 among the b-values, as in -shells 0,1000")
    if bzero and not zero:
        raise MrplugError(f"{name}: there is no b=0 volume, which -bzero asks for")
    return np.isin(np.arange(len(gradients)), np.concatenate([s.volumes for s in zero + weighted]))


def with_encoding(scheme: np.ndarray | None, wanted: Sequence[float], name: str) -> np.ndarray:
    """A flag for each volume that has this direction, and this readout time if one is given."""
    if len(wanted) not in (3, 4):
        raise MrplugError("-pe takes a direction and perhaps a readout time, as in 0,-1,0,0.05")
    if scheme is None or scheme.shape[1] < len(wanted):
        lacking = "phase encoding" if scheme is None else "readout time"
        raise MrplugError(f"{name}: its header has no {lacking} for -pe to choose by")
    limits = [0, 0, 0, READOUT_TOLERANCE][: len(wanted)]
    return np.all(abs(scheme[:, : len(wanted)] - wanted) <= limits, axis=1)
