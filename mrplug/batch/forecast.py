"""What a run would do, and what would stop it, found without running anything."""

import os
import shlex
from collections.abc import Iterator, Sequence

from mrplug.base.errors import MrplugError, describe
from mrplug.base.messages import printable
from mrplug.batch.bids import counted
from mrplug.batch.ledger import Ledger
from mrplug.batch.naming import table_of
from mrplug.batch.plan import BatchStep, Job, make_groups, parse_step, stages
from mrplug.host.context import Context
from mrplug.host.options import GradientOptions
from mrplug.io.transaction import real_path


def shell_line(step: BatchStep) -> str:
    line = shlex.join(step.words if step.program else ["mrplug", *step.words])
    return f"{line} > {shlex.quote(step.stdout)}" if step.stdout else line


def dry_run(ctx: Context, jobs: Sequence[Job], ledger: Ledger) -> None:
    """Print the steps that would run, and fail if any of them would."""
    due: set[str] = set()
    steps, current, occupied = 0, 0, []
    for job, index in _in_order(ctx, jobs):
        step = job.steps[index]
        if step.problem:
            continue
        standing = ledger.standing(job.steps[index:])
        if standing.current and due.isdisjoint(map(real_path, standing.current.inputs)):
            current += 1
            continue
        steps += 1
        ctx.print(printable(shell_line(step)))
        if not (ctx.force or step.force):
            files = set(step.outputs).difference(step.prefixes, due)
            occupied += [p for p in sorted(files) if os.path.isfile(p) and not standing.owns(p)]
        due.update(step.outputs, *(record.outputs for record in standing.known))
    if occupied:
        ctx.messages.say(
            f"{counted(len(occupied), 'output')} would be refused for existing already, such as "
            f"{occupied[0]}; {'' if ledger.resume else '-resume keeps finished work, and '}"
            "-force replaces them",
            "WARNING",
        )
    obstacles = [*_missing_inputs(ctx, jobs), *_missing_tables(ctx, jobs)]
    fatal = list(dict.fromkeys(text for job, text in obstacles if not _is_a_label(job)))
    for text in dict.fromkeys(text for _, text in obstacles):
        if text not in fatal:
            ctx.messages.say(text, "WARNING")
        elif len(fatal) > 1:
            ctx.emit("batch", "ERROR", text)
    if fatal:
        more = f" (the first of {len(fatal)} problems)" * (len(fatal) > 1)
        raise MrplugError(f"the run would fail: {fatal[0]}{more}")
    ctx.say(f"{counted(steps, 'step')} would run{f', {current} up to date' * ledger.resume}")


def announce_failures(ctx: Context, jobs: Sequence[Job]) -> None:
    """Say now what would otherwise come to light after hours. The other items still run."""
    for text in dict.fromkeys(text for _, text in _missing_inputs(ctx, jobs)):
        ctx.messages.say(f"a step is going to fail: {text}", "WARNING")


def _missing_inputs(ctx: Context, jobs: Sequence[Job]) -> Iterator[tuple[Job, str]]:
    """Inputs that neither exist nor are an output of an earlier step, and unreadable scans."""
    made: set[str] = set()
    prefixes: list[str] = []
    for job, index in _in_order(ctx, jobs):
        step = job.steps[index]
        if step.problem:
            yield job, step.problem
        for name in step.inputs:
            path = real_path(ctx.locate(name))
            if not (path in made or os.path.exists(path) or f"{path}/".startswith(tuple(prefixes))):
                made.add(path)  # one mention is enough
                yield job, f"{name}: no such file, and no step before {step.words[0]} makes it"
        made.update(step.outputs, map(os.path.dirname, step.outputs))
        prefixes += step.prefixes + step.folders


def _in_order(ctx: Context, jobs: Sequence[Job]) -> Iterator[tuple[Job, int]]:
    for stage in stages(jobs):
        for job in (*jobs, *make_groups(ctx, jobs, stage, range(len(jobs)))):
            yield from ((job, index) for index in job.span(stage))


def _is_a_label(job: Job) -> bool:
    """An item that is no file, and that no step names, only serves to try out command lines."""
    named = any(job.item in word for step in job.steps for word in step.words)
    return not (job.members or named or os.path.lexists(job.item))


def _missing_tables(ctx: Context, jobs: Sequence[Job]) -> Iterator[tuple[Job, str]]:
    """Of items that are scans by name: other images may well be read without a table."""
    for job in jobs:
        is_scan = "dwi." in os.path.basename(job.item) and os.path.isfile(job.item)
        if is_scan and any(_finds_its_table(step) for step in job.steps if job.item in step.words):
            try:
                table_of(ctx, job.item)
            except Exception as error:
                yield job, describe(error)


def _finds_its_table(step: BatchStep) -> bool:
    if step.program or step.problem:
        return False
    options = parse_step(step.words).arguments().values()
    return any(isinstance(o, GradientOptions) and not (o.grad or o.fslgrad) for o in options)
