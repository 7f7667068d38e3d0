"""The mean of a group's responses, for `responsemean`."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mrplug import Context, MrplugError
from mrplug_fod.response_file import (
    BVALUE_SHARE,
    BVALUE_SLACK,
    Response,
    read_response,
    write_response,
)


def write_mean(ctx: Context, inputs: Sequence[Path], output: Path, legacy: bool) -> None:
    responses = [read_response(ctx, path) for path in inputs]
    rows = average(responses, legacy)
    write_response(ctx, output, rows, _common_bvalues(responses))


def average(responses: Sequence[Response], legacy: bool) -> np.ndarray:
    first = responses[0]
    for response in responses:
        if response.rows.shape != first.rows.shape:
            sizes = ("{} x {}".format(*each.rows.shape) for each in (response, first))
            raise MrplugError(
                f"{response.name} has {' coefficients, but '.join(sizes)} are in {first.name}; "
                "average responses of one tissue, with the same shells and -lmax"
            )
        if not legacy and response.rows[:, 0].min() <= 0:
            raise MrplugError(
                f"{response.name}: cannot be scaled, since its first column is not positive in "
                "every row; leave it out, or take the plain mean with -legacy"
            )
    group = np.array([response.rows for response in responses])
    if not legacy:
        means = group[:, :, :1]
        group = group * np.exp(np.log(means.mean(axis=0) / means).mean(axis=1, keepdims=True))
    return group.mean(axis=0)


def _common_bvalues(responses: Sequence[Response]) -> list[float] | None:
    named = [
        (response.name, np.array(response.bvalues)) for response in responses if response.bvalues
    ]
    if not named:
        return None
    first, expected = named[0]
    for name, bvalues in named:
        if (abs(bvalues - expected) > np.maximum(BVALUE_SLACK, BVALUE_SHARE * expected)).any():
            theirs, ours = (", ".join(f"{b:.0f}" for b in each) for each in (bvalues, expected))
            raise MrplugError(
                f"{name} is a response for b={theirs}, but {first} for b={ours}; only responses "
                "of one protocol can be averaged"
            )
    return np.mean([bvalues for _, bvalues in named], axis=0).tolist()
