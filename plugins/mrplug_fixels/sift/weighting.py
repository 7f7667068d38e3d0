"""SIFT2: from a model to a weight for each streamline."""

from dataclasses import dataclass

import numpy as np

from mrplug import Context
from mrplug_fixels.sift.cost import Cost
from mrplug_fixels.sift.descent import Descent, State
from mrplug_fixels.sift.model import DensityModel
from mrplug_fixels.sift.options import WeightOptions


@dataclass(frozen=True)
class Weighting:
    """SIFT2's result. `mu` times a weight is that streamline's cross-section of fibres.

    `coefficients` are the weights' logarithms, but for a streamline that fell to the lower limit
    and so has weight 0. `history` has a row for the start and each iteration, as `-csv` writes.
    """

    weights: np.ndarray
    coefficients: np.ndarray
    mu: float
    history: list[dict[str, float]]


def weigh(ctx: Context, model: DensityModel, options: WeightOptions) -> Weighting:
    cost, lines = Cost(ctx, model, options), len(model.tracks)
    fetch = cost.lengths.fetch
    ctx.info(f"mu is {cost.mu:.6g}; {cost.untracked} fixels have no streamline")
    ctx.info(f"{cost.excluded} other fixels have too few to be fitted")
    if options.linear:
        weights = cost.linear_weights()
        logarithms = np.log(weights, out=np.full(lines, -np.inf), where=weights > 0)
        return Weighting(weights, logarithms, cost.mu, [])
    if 2 * (idle := np.count_nonzero(~fetch(cost.free, bool))) > lines:
        ctx.warn(
            f"{model.tracks.name}: {idle} of the {lines} streamlines cross no lobe that can be "
            "fitted, so they keep the weight 1; SIFT2 needs a dense tractogram of the whole brain"
        )
    history: list[dict[str, float]] = []
    for state in Descent(ctx, cost, options):
        ctx.info(f"iteration {len(history)}: the cost is {state.point.value.total:.6g}")
        history.append(_row(len(history), state, lines, cost.excluded))
        point = state.point
        del state  # or its arrays would outlive the next iteration
    coefficients = fetch(point.coefficients)
    return Weighting(np.exp(coefficients) * fetch(point.kept, bool), coefficients, cost.mu, history)


def _row(iteration: int, state: State, lines: int, excluded: int) -> dict[str, float]:
    value = state.point.value
    row = {
        "Iteration": iteration,
        "Cost_data": value.data,
        "Cost_reg_tik": value.tikhonov,
        "Cost_reg_tv": value.variation,
        "Cost_reg": value.tikhonov + value.variation,
        "Cost_total": value.data + value.tikhonov + value.variation,
        "Streamlines": state.streamlines,
        "Fixels_excluded": excluded,
    }
    for name, means, (least, greatest) in zip(
        ("Step", "Coeff"), state.sums.T / lines, state.ends.T
    ):
        numbers = zip(("min", "mean", "mean_abs", "var", "max"), (least, *means, greatest))
        row |= {f"{name}_{kind}": number + 0.0 for kind, number in numbers}
    row["Coeff_norm"] = state.sums[2, 1]
    return {name: float(number) for name, number in row.items()}
