"""Items times steps: filling in placeholders, and checking all of it before any work."""

import json
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from mrplug.base.errors import MrplugError
from mrplug.batch.bids import counted
from mrplug.batch.naming import Names, Study, Unreadable
from mrplug.batch.recipe import Line, Word
from mrplug.host.context import Context
from mrplug.host.invocation import Invocation, parse
from mrplug.host.parameters import Role
from mrplug.host.registry import installed
from mrplug.io.format_spec import format_of
from mrplug.io.transaction import real_path

INPUTS = (Role.IMAGE_IN, Role.FILE_IN, Role.FOLDER_IN)
OUTPUTS = (Role.IMAGE_OUT, Role.FILE_OUT, Role.PREFIX_OUT, Role.FOLDER_OUT)


@dataclass(frozen=True)
class BatchStep:
    """A command line, with the inputs that it names and the real paths of its outputs.

    `command` is how the journal knows it, and `key` where. Outputs in `prefixes` are the starts of
    names; `folders`, to which other steps may add too, are no outputs themselves. `program` has the
    marked words of an outside program. A step with a `problem` could not be worked out, and fails
    when its turn comes. A step over all items has their paths as `members`.
    """

    words: tuple[str, ...]
    stage: int
    command: tuple[str, ...] = ()
    key: str = ""
    inputs: tuple[str, ...] = ()
    outputs: tuple[str, ...] = ()
    prefixes: tuple[str, ...] = ()
    settings: dict[str, str] = field(default_factory=dict)
    force: bool = False
    program: tuple[Word, ...] = ()
    stdout: str | None = None
    problem: str | None = None
    members: tuple[str, ...] = ()
    folders: tuple[str, ...] = ()

    @property
    def folder_keys(self) -> list[str]:
        """Where the journal has the last step of this command that wrote into each folder."""
        return [folder + json.dumps(self.words[:1]) for folder in self.folders]


@dataclass(frozen=True)
class Job:
    """An item's steps, or the one step of a group, whose `members` are the indices of its items.

    Each step over all items is a stage, and so are the steps between two of those. `shares` has
    such a step as this item fills it in, by stage.
    """

    item: str
    steps: tuple[BatchStep, ...]
    shares: dict[int, Line] = field(default_factory=dict)
    members: tuple[int, ...] = ()

    def span(self, stage: int) -> list[int]:
        return [index for index, step in enumerate(self.steps) if step.stage == stage]


def stages(jobs: Sequence[Job]) -> list[int]:
    return sorted({k for job in jobs for k in (*job.shares, *(step.stage for step in job.steps))})


def make_jobs(study: Study, items: Sequence[str], lines: Sequence[Line]) -> list[Job]:
    study.check_used(lines)
    study.check_labels(items, lines)
    return [_job(study, item, lines) for item in items]


def _job(study: Study, item: str, lines: Sequence[Line]) -> Job:
    names, steps, shares, stage = Names(study, item), [], {}, 0
    for line in lines:
        try:
            if all(names.has(name) == wanted for name, wanted in line.conditions):
                if line.defines:
                    names.define(line.defines, line.words[0].text)
                    continue
                words = tuple(replace(word, text=names.fill(word.text)) for word in line.words)
                if line.over_all:
                    shares[stage + 1] = replace(line, words=words)
                else:
                    steps.append(_step(study.ctx, words, line.outside, stage))
        except Unreadable as error:
            steps.append(
                BatchStep(tuple(word.text for word in line.words), stage, problem=str(error))
            )
            break
        except MrplugError as error:
            raise MrplugError(f"{line.origin}, for the item {item}: {error}") from error
        stage += 2 * line.over_all
    return Job(item, tuple(steps), shares)


def make_groups(ctx: Context, jobs: Sequence[Job], stage: int, among: Iterable[int]) -> list[Job]:
    """The jobs of a step over all items. Items go together if its single words are the same."""
    members: dict[tuple[Word, ...], list[int]] = {}
    for index in among:
        if line := jobs[index].shares.get(stage):
            members.setdefault(tuple(w for w in line.words if not w.repeats), []).append(index)
    groups = []
    for indices in members.values():
        line, *_ = lines = [jobs[index].shares[stage] for index in indices]
        columns = zip(*(other.words for other in lines))
        words = tuple(
            w for column in columns for w in (column if column[0].repeats else column[:1])
        )
        try:
            step = _step(ctx, words, line.outside, stage)
        except MrplugError as error:
            raise MrplugError(f"{line.origin}: {error}") from error
        step = replace(step, members=tuple(real_path(ctx.locate(jobs[k].item)) for k in indices))
        name = f"{step.words[0]} over {counted(len(indices), 'item')}"
        name += f" ({os.path.basename(step.outputs[0])})" if step.outputs else ""
        groups.append(Job(name, (step,), members=tuple(indices)))
    return groups


def parse_step(words: Sequence[str]) -> Invocation:
    invocation = parse(words)
    if isinstance(invocation, str):
        raise MrplugError("-help and -version cannot be steps")
    return invocation


def _step(ctx: Context, words: tuple[Word, ...], outside: bool, stage: int) -> BatchStep:
    given = tuple(word for word in words if word.mark != "stdout")
    step = (_program if outside else _command)(ctx, given, stage)
    for name in (word.text for word in words if word.mark == "stdout"):
        command, outputs = (*step.command, f"stdout:{name}"), step.outputs + _real(ctx, [name])
        step = replace(step, command=command, outputs=outputs, stdout=name)
    key = os.path.join(os.path.realpath(ctx.folder), json.dumps(step.command))
    return replace(step, key=key)


def _real(ctx: Context, names: Iterable[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(real_path(ctx.locate(n)) for n in names if n != os.devnull))


def _program(ctx: Context, marked: tuple[Word, ...], stage: int) -> BatchStep:
    def named(*marks: str) -> tuple[str, ...]:
        return tuple(word.text for word in marked if word.mark in marks)

    words = tuple(word.lead + word.text for word in marked if word.mark not in ("reads", "writes"))
    if not words:
        raise MrplugError("no program given")
    inputs, outputs = named("in", "reads"), _real(ctx, named("out", "writes"))
    if both := set(_real(ctx, inputs)) & set(_real(ctx, named("writes"))):
        raise MrplugError(f"{min(both)}: a program that changes its input must get it as out:")
    command = "outside:", *(f"{w.lead}{w.mark}{':' * bool(w.mark)}{w.text}" for w in marked)
    return BatchStep(words, stage, command, "", inputs, outputs, program=marked)


def _command(ctx: Context, marked: tuple[Word, ...], stage: int) -> BatchStep:
    words = tuple(word.text for word in marked)
    invocation = parse_step(words)
    if any(name == "-" for _, name in invocation.paths(Role.IMAGE_IN, Role.IMAGE_OUT)):
        raise MrplugError('a step cannot use the pipe "-"; name a file')
    standard = invocation.standard
    settings = ctx.settings.updated(standard.config or (), "-config")
    settings.check()
    names: list[str] = []
    prefixes: list[str] = []
    folders: list[str] = []
    for role, name in invocation.paths(*OUTPUTS):
        prefixes += [name] * (role is Role.PREFIX_OUT)
        if role is Role.FOLDER_OUT:
            folders.append(os.path.join(os.path.realpath(ctx.locate(name)), ""))
        elif role is Role.IMAGE_OUT:
            image_format = format_of(Path(name), installed().image_formats, "image")
            names += map(str, image_format.files(Path(name)))
        else:
            names.append(name)
    inputs = tuple(name for _, name in invocation.paths(*INPUTS))
    files = inputs, _real(ctx, names), _real(ctx, prefixes)
    step = BatchStep(words, stage, words, "", *files, settings.affecting_results(), standard.force)
    return replace(step, folders=tuple(folders))


def check_outputs(ctx: Context, jobs: Sequence[Job], reports: Iterable[Path | None]) -> None:
    everyone = range(len(jobs))
    groups = [group for k in stages(jobs) for group in make_groups(ctx, jobs, k, everyone)]
    writers: dict[str, Job] = {}
    for job in (*jobs, *groups):
        for step in job.steps:
            for output in step.outputs:
                other = writers.setdefault(output, job)
                if other is not job:
                    raise MrplugError(_clash(output, other, job))
        _check_twice(job)
    taken = set(writers)
    for path in filter(None, reports):
        if real_path(ctx.locate(path)) in taken:
            raise MrplugError(f"{path}: named both as the report and as another output")
        taken.update(_real(ctx, [str(path)]))


def _check_twice(job: Job) -> None:
    seen: set[str] = set()
    for step in job.steps:
        for output in seen.intersection(step.outputs).difference(step.prefixes):
            if not step.force:
                raise MrplugError(f"{output}: written by two steps for the item {job.item}")
        seen.update(step.outputs)


def _clash(output: str, first: Job, second: Job) -> str:
    if first.members and second.members:
        return (
            f"{output}: several steps over all items would write this same output; end each word "
            'that is to be repeated for the items in "..."'
        )
    return (
        f"{output}: both {first.item} and {second.item} would write this same output; "
        "put a placeholder that tells them apart, such as {stem}, in its name"
    )
