"""`mrplug batch` and `mrplug recipes`."""

import os
from contextlib import closing
from pathlib import Path
from typing import Annotated

from mrplug import batch as work
from mrplug.base.errors import MrplugError, import_extra
from mrplug.base.messages import printable
from mrplug.host.context import Context
from mrplug.host.declarations import command
from mrplug.host.options import ClusterOptions
from mrplug.host.parameters import FileIn, Option
from mrplug.host.registry import installed

ITEMS, STEPS, RESULTS = "Items", "Steps", "Results"


@command(shim=False)
def batch(
    ctx: Context,
    item: Annotated[
        list[str] | None, "Files, folders or quoted patterns: the steps run once for each."
    ] = None,
    *,
    bids: Annotated[
        Path | None,
        Option("Take every diffusion scan of this BIDS dataset.", metavar="FOLDER", group=ITEMS),
    ] = None,
    participant_label: Annotated[
        list[str] | None,
        Option("With -bids, only these subjects, as in 01,02.", metavar="LABELS", group=ITEMS),
    ] = None,
    items: Annotated[
        FileIn | None, Option("Read more items from this file, one a line.", group=ITEMS)
    ] = None,
    exclude: Annotated[
        list[str] | None,
        Option(
            'Leave out items that match, or whose folder does, such as sub-03 or "*_run-2*".',
            metavar="PATTERN",
            group=ITEMS,
        ),
    ] = None,
    recipe: Annotated[
        FileIn | None,
        Option(
            "Steps to run before -run's: a name that 'mrplug recipes' lists, or a file.",
            metavar="NAME|FILE",
            group=STEPS,
        ),
    ] = None,
    run: Annotated[
        list[str] | None, Option("A step: a command line.", metavar="STEP", group=STEPS)
    ] = None,
    let: Annotated[
        list[tuple[str, str]] | None,
        Option("Give the placeholder {NAME} a value.", metavar="NAME VALUE", group=STEPS),
    ] = None,
    dry_run: Annotated[
        bool, Option("Check the steps and their inputs, and print what would run.", group=STEPS)
    ] = False,
    resume: Annotated[
        bool, Option("Skip the steps that are done and up to date.", group=STEPS)
    ] = False,
    out: Annotated[
        Path | None,
        Option("The folder for BIDS derivatives: {out}.", metavar="FOLDER", group=RESULTS),
    ] = None,
    html: Annotated[
        Path | None,
        Option(
            "Write a page with measures and pictures of each item.", metavar="FILE", group=RESULTS
        ),
    ] = None,
    table: Annotated[
        Path | None,
        Option(
            "Write a row for each item, with its flags and measures between tabs.",
            metavar="FILE",
            group=RESULTS,
        ),
    ] = None,
    report: Annotated[
        Path | None,
        Option("Write what became of each step as JSON.", metavar="FILE", group=RESULTS),
    ] = None,
    journal: Annotated[
        Path, Option("Where finished steps are recorded.", metavar="FOLDER", group=RESULTS)
    ] = Path(".mrplug-batch"),
    cluster: ClusterOptions,
) -> None:
    """Run the same steps on many items, such as the scans of a BIDS study.

    A step is any command with placeholders: {in} is the item, {dir} its folder, {name} its file
    name, {stem} that name without .nii.gz or the like, {sub}, {ses} and so on its BIDS entities,
    and {prefix} the start of its derivatives' names under -out. Write {{ and }} for braces. No
    shell is involved, so a file name stays one word. Output folders are created. An item that fails
    skips its later steps, and the others go on. Standard options given to batch apply to every
    step.

    A step that starts with "all:" runs once over all items, and repeats for each item the words
    that end in "...". One that starts with "outside:" is another program, whose files are marked
    as in:FILE and out:FILE.

    Examples:
      mrplug batch -bids study -recipe tensor -out results -html results.html
      mrplug batch "study/**/*_dwi.nii.gz" \\
        -run "dwi2tensor {in} out/{stem}_dt.nii.gz" \\
        -run "tensor2metric out/{stem}_dt.nii.gz -fa out/{stem}_fa.nii.gz"
    """
    lines = work.recipe.read_recipe(run, recipe)
    if out:
        work.bids.check_apart(out, bids)
    names = _items(ctx, item, items, bids, participant_label)
    names = work.selection.without_excluded(ctx, names, exclude or ())
    jobs = work.plan.make_jobs(work.naming.Study(ctx, out, let or (), bids), names, lines)
    work.plan.check_outputs(ctx, jobs, [report, html, table])
    if participant_label and any(job.shares for job in jobs):
        ctx.messages.say(
            "the steps over all items see only the subjects of -participant_label, so unless an "
            "earlier run has made their results, those differ from the whole study's",
            "WARNING",
        )
    if not cluster.scheduler:
        work.outside.check_programs(jobs)
    if cluster:
        import_extra("distributed", "cluster")
    book = work.journal.Journal(ctx.locate(journal))
    manner = resume, ctx.force, bool(html or table or recipe), bool(html), bool(participant_label)
    ledger = work.ledger.Ledger(book, os.urandom(8).hex(), *manner)
    if dry_run:
        book.check()
        work.forecast.dry_run(ctx, jobs, ledger)
        return
    work.forecast.announce_failures(ctx, jobs)
    book.open()
    outcome = work.outcomes.Run(list(map(work.outcomes.Outcome, jobs)))
    with (
        closing(work.locks.Locks(ctx, book.folder)) as locks,
        locks.holding(jobs),
        work.reports.reporting(ctx, outcome, ledger, report, html, table),
    ):
        if out:
            work.bids.describe_derivatives(out, bids)
        work.executors.run_jobs(ctx, outcome, ledger, locks, cluster)
    work.summary.conclude(ctx, outcome, html)


def _items(
    ctx: Context,
    words: list[str] | None,
    listing: Path | None,
    bids: Path | None,
    labels: list[str] | None,
) -> list[str]:
    if labels and not bids:
        raise MrplugError("-participant_label chooses among the subjects of -bids FOLDER")
    if not bids:
        return work.items.read_items(words, listing)
    if listing or (words and not labels):
        raise MrplugError("-bids finds the items; name no others, or leave it out")
    # BIDS Apps take several labels after the one option, which arrive here as arguments.
    return work.bids.find_scans(ctx, bids, [*(labels or ()), *(words or ())])


@command(shim=False)
def recipes(ctx: Context, name: Annotated[str | None, "The recipe to print."] = None) -> None:
    """List the recipes of batch, or print one, so that it can be copied and edited.

    Examples:
      mrplug recipes
      mrplug recipes tensor > my_recipe.txt
    """
    if name:
        ctx.print(work.recipe.named_recipe(name).text.strip("\n"))
        return
    width = max(map(len, installed().recipes), default=0)
    for recipe in installed().recipes.values():
        first = recipe.text.strip().partition("\n")[0]
        ctx.print(printable(f"{recipe.name:{width}}  {first.lstrip('# ')}"))
