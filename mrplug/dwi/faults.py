"""The usual mistakes in a gradient table, and what to do about each."""

import numpy as np

from mrplug.base.errors import MrplugError
from mrplug.base.messages import Messages
from mrplug.dwi.gradients import ROUNDING, Gradients

# Scanners record their reference volumes at b-values up to about this.
LOW_BVALUE = 100.0
SAME_DIRECTION = np.cos(np.radians(1))


def refuse_broken(table: np.ndarray, name: str) -> None:
    for wrong, cause in (
        (np.isnan(table).any(axis=1), "holds NaN, and is not a b=0 volume"),
        (table[:, 3] < 0, "has a negative b-value"),
    ):
        if wrong.any():
            raise MrplugError(f"{name}: entry {np.argmax(wrong) + 1} of the gradient table {cause}")


def refuse_unweighted(found: Gradients) -> None:
    if 0 < (largest := found.bvalues.max()) <= found.bzero_threshold:
        raise MrplugError(
            f"{found.name}: the largest b-value is {largest:.4g}, so every volume counts as b=0; "
            "if the values are in ms/um^2, multiply them by 1000 to get s/mm^2"
        )


def review(messages: Messages, written: np.ndarray, found: Gradients) -> None:
    """Tell of what is odd in a table, given its b-values as they were `written`."""
    name, threshold, largest = found.name, found.bzero_threshold, found.bvalues.max()
    pointed = found.directions.any(axis=1)
    change = abs(found.bvalues - written)
    scaled = pointed & (change > ROUNDING * written) & (np.fmax(written, found.bvalues) > threshold)
    if scaled.any():
        most = np.argmax(change * scaled)
        messages.say(
            f"{name}: {scaled.sum()} b-values were multiplied by the squared lengths of their "
            f"vectors ({written[most]:g} became {found.bvalues[most]:.4g}); if those lengths mean "
            "nothing, add -bvalue_scaling no"
        )
    if (blank := ~pointed & (written > threshold)).any():
        highest, zeroed = written[blank].max(), found.is_bzero[blank].all()
        messages.warn(
            f"{name}: {blank.sum()} of the volumes (the first is {np.argmax(blank)}, counting from "
            f"0) have a zero vector but b={highest:g}{', and are taken as b=0' * bool(zeroed)}; "
            + _blank_advice(highest, only_ones=not (written <= threshold).any())
        )
    elif threshold < written.min() <= LOW_BVALUE < largest and not found.is_bzero.any():
        low = written[written <= LOW_BVALUE].max()
        messages.warn(f"{name}: there is no b=0 volume, but some at b={low:g}; {_raise_to(low)}")


def _raise_to(bvalue: float) -> str:
    return f"if these are the b=0 volumes, add -config BZeroThreshold {np.ceil(bvalue) + 1:g}"


def _blank_advice(bvalue: float, only_ones: bool) -> str:
    if bvalue <= LOW_BVALUE:
        return _raise_to(bvalue)
    keep = "GE scanners mark a b=0 volume so: keep it, and write 0 for its b-value in the table"
    remove = "a scanner's trace image, which is as dark as the weighted volumes, must be removed"
    return f"{keep}; only {remove}" if only_ones else f"{remove}; but {keep}"


def disagreement(one: Gradients, other: Gradients) -> str | None:
    """How two tables of one scan differ, if by more than rounding and the signs of vectors."""
    if len(one) != len(other):
        return f"they have {len(one)} and {len(other)} rows"
    weighted = ~(one.is_bzero & other.is_bzero)
    apart = weighted & (abs(one.bvalues - other.bvalues) > 1 + 2 * ROUNDING * one.bvalues)
    if apart.any():
        return f"{apart.sum()} of the b-values differ"
    cosines = abs((one.directions * other.directions).sum(axis=1))
    pointed = (one.directions != 0).any(axis=1) | (other.directions != 0).any(axis=1)
    turned = cosines[weighted & pointed & (cosines < SAME_DIRECTION)]
    if len(turned):
        angle = np.degrees(np.arccos(turned.min()))
        return f"{len(turned)} of the directions differ, by up to {angle:.0f} degrees"
    return None
