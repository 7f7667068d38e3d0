"""Compare this machine's CPU with its accelerator."""

from typing import Annotated

import mrplug_demo
from mrplug import Context, MrplugError, Option


def bench(
    ctx: Context,
    *,
    voxel: Annotated[
        float, Option("The head's voxel size in mm. A larger one is quicker.", min=1, max=6)
    ] = 2.5,
    streamlines: Annotated[int, Option("How many to track.", min=1000, max=10**7)] = 20_000,
) -> None:
    """Compare this machine's CPU with its accelerator, and check that their results agree.

    The long commands run on a synthetic head: on the CPU and, if JAX finds one, on a GPU or TPU.
    Each runs twice, so that compiling is timed apart. This takes a few minutes, and leaves no file.
    The table is printed as Markdown, and names nothing but the hardware and the versions. The exit
    status is 1 if any results disagree.

    Example, on your own machine:
      mrplug bench > bench.md
    """
    if wrong := mrplug_demo.comparison.compare_devices(ctx, voxel, streamlines):
        raise MrplugError(f"the two devices disagree in {', '.join(wrong)}")
