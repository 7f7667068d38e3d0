"""The kernels of both deconvolutions, with the tables that all voxels of a scan share."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mrplug import Kernel, pad_rows
from mrplug.maths import sh_basis, sh_count, sh_degrees, sh_lmax
from mrplug_fod.deconvolution import csd, msmt
from mrplug_fod.deconvolution.admm import make_splitting
from mrplug_fod.deconvolution.constraints import make_sphere
from mrplug_fod.deconvolution.convolution import gains
from mrplug_fod.deconvolution.lanes import BLOCK
from mrplug_fod.deconvolution.models import CSD_STEPS, CsdSettings, ForwardModel, check_numbers
from mrplug_fod.deconvolution.normal_equations import SeriesSampling, make_system, sampling_matrix

# A ridge is never less than this share of the normal matrix, which may be singular without one.
LEAST_RIDGE = 1e-12
# MRtrix3's -neg_lambda is this only to keep its method working, so it is taken to ask for exact
# constraints. They keep a trace of give, which bounds the weights in the normal equations, and
# which does not grow further for what the data leave undetermined.
SOLVABLE = 1e-10
LEAST_GIVE = 1e-12
UNDETERMINED = 1e-6
BOLD: dict[str, Any] = {"barrier": 1e-7, "bold_steps": 20, "limit": 50}
CAUTIOUS: dict[str, Any] = {"barrier": 1e-3, "bold_steps": 0, "limit": 200}


def csd_kernel(model: ForwardModel, along: np.ndarray | None, settings: CsdSettings) -> Kernel:
    """For a model of one tissue and shell, with penalties `along` these or the usual directions."""
    check_numbers(
        neg_lambda=settings.neg_lambda, norm_lambda=settings.norm_lambda, niter=settings.niter
    )
    predict = _widened(model.forward.T).T
    if not settings.niter:
        linear = _linear_fit(model, settings.filter)
        return _kernel(csd.deconvolve_linearly, model, {"matrix": linear, "forward": predict})
    problem = penalised_fit(model, along, settings)
    return _kernel(csd.deconvolve, model, {"problem": problem, "forward": predict})


def msmt_kernel(
    model: ForwardModel,
    along: np.ndarray | None,
    neg_lambda: float = 1e-10,
    norm_lambda: float = 1e-10,
) -> Kernel:
    """For tissues that may not be negative `along` these or the usual directions."""
    check_numbers(neg_lambda=neg_lambda, norm_lambda=norm_lambda)
    problem = bounded_fit(model, along, neg_lambda, norm_lambda)
    shared = {"forward": _widened(model.forward.T).T, "counts": tuple(map(sh_count, model.lmax))}
    second = _kernel(msmt.deconvolve, model, shared | {"problem": problem._replace(**CAUTIOUS)})
    return _kernel(msmt.deconvolve, model, shared | {"problem": problem}, second)


def penalised_fit(
    model: ForwardModel, along: np.ndarray | None, settings: CsdSettings
) -> csd.PenalisedFit:
    response, lmax, forward = model.responses[0][0], model.lmax[0], model.forward
    base, mirrors = make_sphere(along)
    ridge = max(2e-4 * settings.norm_lambda, LEAST_RIDGE) * (forward[:, 0] ** 2).sum()
    whitening, coordinates, projection = _whitened(forward[model.volumes], ridge)
    sampling = SeriesSampling(
        base, lmax, settings.neg_lambda * 50 * response[0] / (len(base) * len(mirrors))
    )
    bounds = sampling_matrix([sampling], mirrors) @ coordinates
    # The steps then seek the one minimum of a convex cost, so a better start changes only the time.
    if not settings.threshold and settings.niter >= CSD_STEPS:
        start: Any = make_splitting(bounds, np.full(17, 0.2))
    else:
        start = whitening @ _linear_fit(model, settings.filter)
    threshold = settings.threshold * sampling.scale
    system = make_system(whitening, [sampling], mirrors)
    tables: Any = projection, coordinates, bounds, threshold, system, start, settings.niter
    return csd.PenalisedFit(*tables)


def bounded_fit(
    model: ForwardModel,
    along: np.ndarray | None,
    neg_lambda: float = 1e-10,
    norm_lambda: float = 1e-10,
    *,
    compact: bool = False,
) -> msmt.BoundedFit:
    base, mirrors = make_sphere(along)
    forward, lmax = model.forward, model.lmax
    lengths = np.linalg.norm(forward, axis=0)
    ridge = max(norm_lambda, LEAST_RIDGE) * lengths.max() ** 2
    whitening, coordinates, projection = _whitened(forward[model.volumes], ridge)
    # So scaled, the amplitudes of any tissue weigh as much as the signal that it would give.
    samplings = []
    for degree, first in zip(lmax, np.cumsum([0, *map(sh_count, lmax)])):
        directions = base if degree else base[:1]
        scale = lengths[first] * np.sqrt(4 * np.pi / (len(directions) * len(mirrors)))
        samplings.append(SeriesSampling(directions, degree, scale))
    bounds = sampling_matrix(samplings, mirrors) @ coordinates
    # A constraint gives way in proportion to how little the data resist it.
    give = neg_lambda * (bounds**2).sum(axis=1)
    if neg_lambda <= SOLVABLE:
        firmness = (whitening**2).sum(axis=1) / lengths.max() ** 2
        give = LEAST_GIVE * bounds**2 @ np.minimum(firmness / UNDETERMINED, 1)
    tables: dict[str, Any] = {
        "projection": projection,
        "coordinates": coordinates,
        "bounds": bounds,
        "transposed": bounds.T,
        "give": give,
        "reach": np.linalg.norm(coordinates, axis=1).max(),
        "least": 1e-2 / lengths.max(),
        "system": make_system(whitening, samplings, mirrors, compact=compact),
        "splitting": make_splitting(bounds, np.geomspace(0.002, 0.4, 25)),
    }
    return msmt.BoundedFit(**tables, **BOLD)


def _kernel(
    function: Callable[..., Any],
    model: ForwardModel,
    constants: dict[str, Any],
    fallback: Kernel | None = None,
) -> Kernel:
    width, trim = Kernel.roomy(len(model.volumes)), {"predicted": len(model.directions)}
    return Kernel(function, constants, True, BLOCK, fallback, True, width=width, trim=trim)


def _widened(matrix: np.ndarray) -> np.ndarray:
    """With columns of zeros for the volumes that only pad a scan."""
    return np.pad(matrix, [(0, 0), (0, Kernel.roomy(matrix.shape[1]) - matrix.shape[1])])


def _whitened(forward: np.ndarray, ridge: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Coefficients to y, y to coefficients, and a signal to the y of its fit with this ridge.

    Each y is one singular vector, so rounding never mixes what the data determine with the rest.
    """
    padded = pad_rows(forward, max(forward.shape))
    left, values, right = np.linalg.svd(padded, full_matrices=False)
    roots = np.sqrt(values**2 + ridge)
    projection = _widened((left[: len(forward)] * values / roots).T)
    return roots[:, None] * right, right.T / roots, projection


def _linear_fit(model: ForwardModel, factors: Sequence[float]) -> np.ndarray:
    """From a signal to its filtered, unconstrained FOD."""
    measured, response, lmax = model.directions[model.volumes], model.responses[0][0], model.lmax[0]
    fitted = min(lmax, 2 * len(response) - 2, sh_lmax(len(measured)))
    basis, divisors = sh_basis(measured, fitted), gains(response, fitted)
    basis += 0.01 * np.eye(*basis.shape)  # as in MRtrix3, whose -niter 0 shows it
    weights = np.append(factors, np.zeros(fitted // 2 + 1))[sh_degrees(fitted) // 2]
    weights = np.divide(weights, divisors, out=np.zeros_like(weights), where=divisors != 0)
    return _widened(pad_rows(weights[:, None] * np.linalg.pinv(basis), sh_count(lmax)))
