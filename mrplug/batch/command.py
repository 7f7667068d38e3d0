"""`mrplug batch`."""

from pathlib import Path
from typing import Annotated

from mrplug import batch as work
from mrplug.base.errors import MrplugError, import_extra
from mrplug.host.context import Context
from mrplug.host.declarations import command
from mrplug.host.parameters import FileIn, Option

CLUSTER = "More than one process (needs the extra 'cluster')"


@command(shim=False)
def batch(
    ctx: Context,
    item: Annotated[list[str] | None, "Files or folders: the steps run once for each."] = None,
    *,
    items: Annotated[FileIn | None, "Read more items from this file, one a line."] = None,
    run: Annotated[list[str] | None, Option("A step: a command line.", metavar="STEP")] = None,
    recipe: Annotated[
        FileIn | None, "Read steps from this file, one a line, before -run's."
    ] = None,
    dry_run: Annotated[bool, "Check everything, print the commands, and run none."] = False,
    resume: Annotated[bool, "Skip the steps that are done and up to date."] = False,
    report: Annotated[Path | None, "Write what became of each step to this JSON file."] = None,
    journal: Annotated[Path, Option("Where finished steps are recorded.", metavar="FOLDER")] = Path(
        ".mrplug-batch"
    ),
    workers: Annotated[
        int | None, Option("Start this many worker processes here.", min=1, group=CLUSTER)
    ] = None,
    scheduler: Annotated[
        str | None, Option("Join this Dask cluster.", metavar="ADDRESS", group=CLUSTER)
    ] = None,
) -> None:
    """Run the same steps on many items, starting and compiling only once.

    A step is any command with placeholders: {in} is the item, {dir} its folder, {name} its file
    name, {stem} that name without .nii.gz or the like, and {sub}, {ses} and so on its BIDS
    entities. Write {{ and }} for braces. No shell is involved, so a file name stays one word.
    Output folders are created. An item that fails skips its later steps, and the others go on.
    Standard options given to batch apply to every step.

    Examples:
      mrplug batch study/sub-*/dwi/*_dwi.nii.gz \\
        -run "dwi2tensor {in} out/{stem}_dt.nii.gz" \\
        -run "tensor2metric out/{stem}_dt.nii.gz -fa out/{stem}_fa.nii.gz"
    """
    plan, summary = work.plan, work.summary
    if workers and scheduler:
        raise MrplugError("-workers starts a cluster and -scheduler joins one; give only one")
    book = work.journal.Journal(ctx.locate(journal))
    jobs = plan.make_jobs(ctx, plan.read_items(item, items), plan.read_steps(run, recipe))
    report_path = None if report is None else ctx.locate(report)
    plan.check_outputs(jobs, report_path)
    if dry_run:
        summary.print_commands(ctx, jobs)
        return
    if workers or scheduler:
        import_extra("distributed", "cluster")
    book.open()
    with summary.report_file(ctx, report_path, book, resume) as write_report:
        outcomes = work.executors.run_jobs(ctx, jobs, book, resume, workers, scheduler)
        write_report(outcomes)
    summary.conclude(ctx, outcomes)
