"""What a deconvolution fits, checked against the scan, and what is said of its failures."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

import mrplug
from mrplug import Context, Gradients, MrplugError
from mrplug_fod.deconvolution.convolution import forward_matrix
from mrplug_fod.response_file import Response

DEFAULT_LMAX = 8
MAX_LMAX = 20
DEFAULT_FILTER = (1.0, 1.0, 1.0)
CSD_STEPS = 50


@dataclass(frozen=True, eq=False)
class ForwardModel:
    """A direction for every volume, the volumes of each shell in use, and each tissue's rows."""

    directions: np.ndarray
    shells: Sequence[np.ndarray]
    responses: Sequence[np.ndarray]
    lmax: Sequence[int]

    @property
    def volumes(self) -> np.ndarray:
        """Those that are fitted, which are all that a kernel is given."""
        return np.sort(np.concatenate(self.shells))

    @property
    def forward(self) -> np.ndarray:
        return forward_matrix(self.directions, self.shells, self.responses, self.lmax)


@dataclass(frozen=True)
class CsdSettings:
    """The options of `dwi2fod csd`."""

    filter: Sequence[float] = DEFAULT_FILTER
    neg_lambda: float = 1.0
    norm_lambda: float = 1.0
    threshold: float = 0.0
    niter: int = CSD_STEPS


@dataclass(frozen=True, eq=False)
class Shells:
    """The shells of the scan `name` that are `wanted`, or all of them."""

    ctx: Context
    name: str
    gradients: Gradients
    wanted: Sequence[float] | None

    def single_tissue(self, response: Response, lmax: Sequence[int] | None) -> ForwardModel:
        shells = [shell for shell in self._found() if not shell.is_bzero]
        listed = ", ".join(map(str, shells))
        if not shells or (self.wanted and len(shells) > 1):
            raise MrplugError(
                f"{self.name}: csd fits one shell above b=0, but "
                f"{'-shells picks' if self.wanted else 'there is'} {listed or 'none'}"
                + "; msmt_csd can use several"
                * bool(shells)
            )
        rows = response.rows
        # A single row may have been saved as a column; an isotropic tissue's is never negative.
        if rows.shape[1] == 1 and not response.bvalues and (rows[1:2] < 0).any():
            response = replace(response, rows=rows.T)
        if len(response.rows) > 1:
            raise MrplugError(
                f"{response.name} has {len(rows)} rows, but csd fits 1 shell of {self.name}; keep "
                f"only the row for {shells[-1]}, or use msmt_csd"
            )
        response.check(shells[-1:], self.name)
        if not response.lmax:
            raise MrplugError(
                f"{response.name}: the response is the same in all directions, so it cannot show "
                "fibres; give that of white matter"
            )
        # As in MRtrix3, lmax 0 asks for the default.
        degrees = checked_degrees(
            lmax if lmax and any(lmax) else None, [2 * response.rows.shape[1] - 2]
        )
        if len(shells) > 1:
            self.ctx.warn(f"{self.name}: there are several shells, {listed}; fitting the highest")
        volumes = shells[-1].volumes[self.gradients.directions[shells[-1].volumes].any(axis=1)]
        if not len(volumes):
            raise MrplugError(f"{self.name}: the shell at {shells[-1]} has no directions")
        return ForwardModel(self.gradients.directions, [volumes], [response.rows], degrees)

    def multi_tissue(
        self, responses: Sequence[Response], lmax: Sequence[int] | None
    ) -> ForwardModel:
        shells = self._found()
        for response in responses:
            response.check(shells, self.name)
        if len(responses) > len(shells):
            raise MrplugError(
                f"{self.name}: {len(responses)} tissues cannot be told apart with fewer b-values, "
                f"and those in use are {', '.join(map(str, shells))}; leave out a tissue, which "
                "for b=0 and one shell is usually grey matter"
            )
        decays = np.array([response.rows[:, 0] for response in responses])
        decays /= np.linalg.norm(decays, axis=1, keepdims=True)
        if np.linalg.matrix_rank(decays, 1e-6) < len(responses):
            raise MrplugError(
                f"{', '.join(response.name for response in responses)}: these tissues cannot be "
                "told apart, since one's signal falls with b as the others' does; is a response "
                "given twice?"
            )
        degrees = checked_degrees(lmax, [response.lmax for response in responses])
        volumes, rows = [shell.volumes for shell in shells], [r.rows for r in responses]
        return ForwardModel(self.gradients.directions, volumes, rows, degrees)

    def _found(self) -> list[mrplug.Shell]:
        if not (shells := mrplug.select_shells(self.ctx, self.gradients, self.wanted)):
            raise MrplugError(f"{self.gradients.name}: the b-values form no shell")
        return shells


def check_numbers(**numbers: float) -> None:
    for name, value in numbers.items():
        if not (0 <= value < math.inf):
            raise MrplugError(f"{name} must be finite and not negative, but is {value}")


def report_unsolved(ctx: Context, name: str, broken: int, unsolved: int) -> None:
    if broken:
        ctx.warn(f"{name}: {_voxels(broken)} had a sample that is NaN or infinite, and got zeros")
    if unsolved:
        ctx.warn(f"{name}: {_voxels(unsolved)} could not be solved, and got zeros")


def report_unsettled(ctx: Context, name: str, count: int, niter: int) -> None:
    """Someone who lowers the limit on steps expects it to be reached."""
    if count:
        say = ctx.info if niter < CSD_STEPS else ctx.warn
        say(f"{name}: {_voxels(count)} had not settled after {niter} steps, and kept the last fit")


def _voxels(count: int) -> str:
    return f"{count} voxel{'s' * (count != 1)}"


def checked_degrees(asked: Sequence[int] | None, available: Sequence[int]) -> list[int]:
    if asked is None:
        return [min(degree, DEFAULT_LMAX) for degree in available]
    if len(asked) != len(available):
        raise MrplugError(
            f"lmax needs one value for each response, which makes {len(available)}, "
            f"but has {len(asked)}"
        )
    for degree in asked:
        if degree % 2 or not 0 <= degree <= MAX_LMAX:
            raise MrplugError(f"lmax must be even and from 0 to {MAX_LMAX}, not {degree}")
    return [int(degree) for degree in asked]
