"""Test vectors of values by permutation."""

from typing import Annotated

import mrplug_stats as stats
from mrplug import Context, FileIn, PrefixOut
from mrplug_stats.options import ContrastArgument, DesignArgument, ModelOptions, ShuffleOptions


def vectorstats(
    ctx: Context,
    input: Annotated[FileIn, "A list of text files, one for each subject, in the design's order."],
    design: DesignArgument,
    contrast: ContrastArgument,
    output: Annotated[PrefixOut, "The start of the results' names."],
    *,
    shuffling: ShuffleOptions,
    model: ModelOptions,
) -> None:
    """Test vectors of values by permutation.

    Each subject's file holds a row or a column of values, such as the mean FA of some tracts. A
    linear model is fitted to each, and the p-values are corrected for their number. A subject is
    left out where its value is NaN. The files fwe_1mpvalue and uncorrected_pvalue both hold 1 - p.

    Example, on your own files:
      mrplug vectorstats subjects.txt design.txt contrast.txt tracts_

    References:
      Winkler et al., NeuroImage 92:381, 2014 (the model and its shuffling)
    """
    request = stats.inputs.request.AnalysisRequest(input, design, contrast, model, shuffling)
    stats.text_studies.analyse_vectors(ctx, request, output)
