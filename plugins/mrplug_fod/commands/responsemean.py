"""Average the response functions of a group of subjects."""

from typing import Annotated

import mrplug_fod as fod
from mrplug import Context, FileIn, FileOut, ScriptOptions


def responsemean(
    ctx: Context,
    inputs: Annotated[list[FileIn], "The responses of one tissue, all with the same shells."],
    output: Annotated[FileOut, "Their mean."],
    *,
    legacy: Annotated[bool, "Take the plain mean, in which brighter scans count for more."] = False,
    script: ScriptOptions,
) -> None:
    """Average the response functions of a group of subjects.

    Each response is first scaled to the size of the group's mean, so that all have the same say in
    the shape.

    Examples:
      mrplug responsemean wm.txt wm.txt group_wm.txt
    """
    script.explain(ctx)
    fod.responses.averaging.write_mean(ctx, inputs, output, legacy)
