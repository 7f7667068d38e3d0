"""The entry point."""

import mrplug_study as study
from mrplug import Recipe, Review, hookimpl
from mrplug_study.recipes import RECIPES


@hookimpl
def mrplug_recipes() -> list[Recipe]:
    return RECIPES


@hookimpl
def mrplug_reviews() -> list[Review]:
    return [
        _review("dwi2mask", "measures", "of_mask"),
        _review("dwigradcheck", "measures", "of_gradient_check"),
        _review("dwi2tensor", "measures", "of_tensor_fit"),
        _review("tensor2metric", "measures", "of_metrics"),
        _review("tckgen", "measures", "of_tracking"),
        _review("tck2connectome", "measures", "of_connectome"),
        _review("dwi2tensor", "pictures", "of_scan"),
        _review("dwi2tensor", "pictures", "of_tensor"),
        _review("dwi2fod", "pictures", "of_fod"),
        _review("tckgen", "pictures", "of_tracks"),
        _review("tck2connectome", "pictures", "of_connectome"),
    ]


def _review(command: str, module: str, name: str) -> Review:
    """NumPy is not loaded until there is something to review."""
    return Review(
        command,
        lambda ctx, given: getattr(getattr(study, module), name)(ctx, given),
        only_pictures=module == "pictures",
    )
