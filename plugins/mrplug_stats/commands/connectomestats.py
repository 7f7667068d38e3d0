"""Test the edges of connectomes by permutation."""

from typing import Annotated, Literal

import mrplug_stats as stats
from mrplug import Context, FileIn, MrplugError, Option, PrefixOut
from mrplug_stats.options import (
    ENHANCEMENT,
    ContrastArgument,
    DesignArgument,
    ModelOptions,
    ShuffleOptions,
    StationarityOptions,
)


def connectomestats(
    ctx: Context,
    input: Annotated[FileIn, "A list of connectomes, one for each subject, in the design's order."],
    algorithm: Annotated[Literal["nbs", "tfnbs", "none"], "How edges gain from their neighbours."],
    design: DesignArgument,
    contrast: ContrastArgument,
    output: Annotated[PrefixOut, "The start of the results' names."],
    *,
    threshold: Annotated[
        float | None, Option("For nbs: the Z that an edge must reach.", 0, 100, group=ENHANCEMENT)
    ] = None,
    tfce_dh: Annotated[
        float, Option("For tfnbs: the step between heights.", 1e-4, 100, group=ENHANCEMENT)
    ] = 0.1,
    tfce_e: Annotated[
        float, Option("For tfnbs: the power of the size.", 0, 20, group=ENHANCEMENT)
    ] = 0.4,
    tfce_h: Annotated[
        float, Option("For tfnbs: the power of the height.", 0, 20, group=ENHANCEMENT)
    ] = 3.0,
    shuffling: ShuffleOptions,
    stationarity: StationarityOptions,
    model: ModelOptions,
) -> None:
    """Test the edges of connectomes by permutation.

    A linear model is fitted to each edge. With nbs, an edge is ranked by the size of the connected
    subnetwork above -threshold that it belongs to; tfnbs sums such sizes over all thresholds; none
    ranks each edge by itself. The results are symmetric matrices, and the files fwe_1mpvalue and
    uncorrected_pvalue both hold 1 - p.

    Example, on your own files:
      mrplug connectomestats subjects.txt tfnbs design.txt contrast.txt edges_

    References:
      Zalesky et al., NeuroImage 53:1197, 2010 (nbs)
      Baggio et al., Hum Brain Mapp 39:2289, 2018 (tfnbs)
      Winkler et al., NeuroImage 92:381, 2014 (the model and its shuffling)
      Salimi-Khorshidi et al., NeuroImage 54:2006, 2011 (non-stationarity)
    """
    if algorithm == "nbs" and threshold is None:
        raise MrplugError("nbs needs -threshold")
    if algorithm != "nbs" and threshold is not None:
        ctx.warn(f"-threshold has no effect with {algorithm}")
    request = stats.inputs.request.AnalysisRequest(
        input, design, contrast, model, shuffling, stationarity
    )
    tfce = tfce_dh, tfce_e, tfce_h
    stats.text_studies.analyse_connectomes(ctx, request, output, algorithm, threshold, tfce)
