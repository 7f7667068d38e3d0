"""The entry point."""

import mrplug_study as study
from mrplug import Recipe, Review, hookimpl
from mrplug_study.recipes import RECIPES


@hookimpl
def mrplug_recipes() -> list[Recipe]:
    return RECIPES


@hookimpl
def mrplug_reviews() -> list[Review]:
    """The lambdas put off loading NumPy until there is something to review."""
    return [
        Review("dwi2mask", lambda ctx, given: study.measures.of_mask(ctx, given)),
        Review("dwigradcheck", lambda ctx, given: study.measures.of_gradient_check(ctx, given)),
        Review("dwi2tensor", lambda ctx, given: study.measures.of_tensor_fit(ctx, given)),
        Review("tensor2metric", lambda ctx, given: study.measures.of_metrics(ctx, given)),
        Review("tckgen", lambda ctx, given: study.measures.of_tracking(ctx, given)),
        Review("tck2connectome", lambda ctx, given: study.measures.of_connectome(ctx, given)),
        Review("dwi2tensor", lambda ctx, given: study.pictures.of_tensor(ctx, given)),
        Review("dwi2fod", lambda ctx, given: study.pictures.of_fod(ctx, given)),
        Review("tckgen", lambda ctx, given: study.pictures.of_tracks(ctx, given)),
        Review("tck2connectome", lambda ctx, given: study.pictures.of_connectome(ctx, given)),
    ]
