"""Test fixel data by permutation, with enhancement."""

from typing import Annotated

import mrplug_stats as stats
from mrplug import ClusterOptions, Context, FileIn, FolderIn, FolderOut, ImageIn
from mrplug_stats.options import (
    CfeOptions,
    ContrastArgument,
    DesignArgument,
    ModelOptions,
    ShuffleOptions,
    StationarityOptions,
)


def fixelcfestats(
    ctx: Context,
    in_fixel_directory: Annotated[FolderIn, "The fixel folder with the subjects' smoothed data."],
    subjects: Annotated[FileIn, "A list of the data files in it, in the design's order."],
    design: DesignArgument,
    contrast: ContrastArgument,
    connectivity: Annotated[FolderIn, "The matrix from fixelconnectivity."],
    out_fixel_directory: Annotated[FolderOut, "The fixel folder for the results."],
    *,
    mask: Annotated[
        ImageIn | None, "A fixel data file that is 1 in the fixels to test. The others get NaN."
    ] = None,
    cfe: CfeOptions,
    shuffling: ShuffleOptions,
    stationarity: StationarityOptions,
    model: ModelOptions,
    cluster: ClusterOptions,
) -> None:
    """Test fixel data by permutation, with connectivity-based enhancement.

    A linear model is fitted in each fixel, and its statistic gains from those of the fixels that
    share streamlines with it. A subject is left out where its value is NaN. The files fwe_1mpvalue
    and uncorrected_pvalue both hold 1 - p, so significant fixels are those above 0.95.

    If a run is stopped or killed, the same command line goes on from where it was.

    Example, on your own files:
      mrplug fixelcfestats fd_smooth subjects.txt design.txt contrast.txt matrix fd_stats

    References:
      Raffelt et al., NeuroImage 117:40, 2015 (the enhancement)
      Winkler et al., NeuroImage 92:381, 2014 (the model and its shuffling)
      Salimi-Khorshidi et al., NeuroImage 54:2006, 2011 (non-stationarity)
    """
    request = stats.inputs.request.AnalysisRequest(
        subjects, design, contrast, model, shuffling, stationarity
    )
    folders = in_fixel_directory, connectivity, out_fixel_directory
    stats.fixel_study.analyse_fixels(ctx, request, folders, mask, cfe, cluster)
