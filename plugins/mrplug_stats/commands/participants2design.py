"""Make a design from the columns of participants.tsv."""

from typing import Annotated

import mrplug_stats as stats
from mrplug import Context, FileIn, FileOut, FolderIn, Option


def participants2design(
    ctx: Context,
    participants: Annotated[FileIn, "A table with a heading, and the column participant_id."],
    test: Annotated[str, "The column to test."],
    pattern: Annotated[str, "The name of each subject's file, with {id} for its participant_id."],
    subjects: Annotated[FileOut, "The list of those files."],
    design: Annotated[FileOut, "The design, with its rows in the list's order."],
    contrast: Annotated[FileOut, "The contrasts."],
    *,
    covariates: Annotated[
        list[str] | None, Option("Columns to adjust for, with commas between.", metavar="NAMES")
    ] = None,
    categorical: Annotated[
        list[str] | None, Option("Columns whose numbers are labels of groups.", metavar="NAMES")
    ] = None,
    folder: Annotated[
        FolderIn | None, "Leave out, with a warning, those whose file is not in this folder."
    ] = None,
) -> None:
    """Make a subject list, a design and contrasts from the columns of participants.tsv.

    The three files are written together, so their rows cannot be mismatched. They suit
    fixelcfestats, connectomestats and vectorstats.

    The design starts with an intercept. A column of numbers is centred, and a column of words
    gives an indicator for each group but the first in alphabetical order. The contrasts test both
    directions: of the slope, or of each pair of groups. Their meanings are printed, and kept as
    comments in the file. A participant with n/a in a column that is used is left out, with a
    warning.

    Example, on your own files:
      mrplug participants2design participants.tsv group {id}.mif ids.txt X.txt C.txt -covariates age
    """
    further, labels = (
        [name for names in given or () for name in names.split(",") if name.strip()]
        for given in (covariates, categorical)
    )
    table = stats.inputs.participants.Participants(ctx, participants)
    files = table.choose([test, *further], pattern, folder)
    table.write(files, [test, *further], labels, (subjects, design, contrast))
