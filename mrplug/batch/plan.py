"""Items times steps: filling in placeholders, and checking all of it before any work."""

import os
import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from mrplug.base.errors import MrplugError
from mrplug.base.settings import Settings
from mrplug.base.text import read_lines
from mrplug.host.context import Context
from mrplug.host.invocation import Invocation, parse
from mrplug.host.parameters import Role
from mrplug.host.registry import installed
from mrplug.host.syntax import is_option
from mrplug.io.format_spec import format_of, suffix_of
from mrplug.io.transaction import real_path

HEADING = r"(?i)((file|folder|item|scan|image|input)[ _]?)?(path|name)?s?"
OUTPUTS = (Role.IMAGE_OUT, Role.FILE_OUT, Role.PREFIX_OUT)


@dataclass(frozen=True)
class Step:
    """A command line, and the real paths of the outputs (or their prefixes) that it names.

    Those in `shared` may also be an earlier step's: prefixes, and any under -force.
    """

    words: tuple[str, ...]
    outputs: tuple[str, ...]
    shared: tuple[str, ...]


@dataclass(frozen=True)
class Job:
    item: str
    steps: tuple[Step, ...]


Template = tuple[str, list[str]]  # where a step was given, and its words


def read_items(given: list[str] | None, listing: Path | None) -> list[str]:
    listed = [_listed_item(line) for _, line in read_lines(listing)] if listing else []
    if listed and re.fullmatch(HEADING, listed[0]) and not os.path.lexists(listed[0]):
        del listed[0]
    items = [item for item in (*(given or ()), *listed) if item]
    if not items:
        raise MrplugError("no items: name files or folders, or list them in -items FILE")
    return items


def _listed_item(line: str) -> str:
    """A spreadsheet quotes a cell and leaves separators after it; Windows has its own code page."""
    cell = re.split(r"\s+#\s", line)[0].rstrip(",;\t")
    if len(cell) > 1 and cell[0] == cell[-1] and cell[0] in "\"'":
        cell = cell[1:-1].replace('""', '"')
    recoded = os.fsdecode(os.fsencode(cell).decode("cp1252", "replace").encode())
    return next(filter(os.path.lexists, (line, cell, recoded)), os.path.expanduser(cell))


def read_steps(given: list[str] | None, recipe: Path | None) -> list[Template]:
    lines: list[tuple[str, str]] = []
    for number, line in read_lines(recipe) if recipe else ():
        line = _without_comment(line).rstrip(",; \t")
        if lines and lines[-1][1].endswith("\\"):
            lines[-1] = lines[-1][0], f"{lines[-1][1][:-1]} {line}"
        else:
            lines.append((f"{recipe}, line {number}", line))
    lines = [(origin, line) for origin, line in lines if line]
    lines += [(f'-run "{line}"', _without_comment(line).rstrip("; ")) for line in given or ()]
    if not lines:
        raise MrplugError("no steps: give -run STEP, or -recipe FILE")
    return [(origin, _words(origin, line)) for origin, line in lines]


def _without_comment(line: str) -> str:
    """As in a shell, "#" starts a comment only at the start of a word."""
    code = re.match(r"""(?:\\.|'[^']*'|"(?:\\.|[^"\\])*"|(?<=\S)#|[^#])*""", line, re.S)
    return code[0] if code else line


def _words(origin: str, line: str) -> list[str]:
    try:
        words = shlex.split(line)
    except ValueError as error:
        raise MrplugError(f"{origin}: {str(error).lower()}") from error
    if len(words) == 1 and " " in words[0]:
        return _words(origin, words[0])
    words = words[words[:1] == ["mrplug"] :]
    if words[:1] == ["batch"] or {"|", ">", "&&"} & set(words):
        raise MrplugError(f"{origin}: a step is one command, with no shell and no nested batch")
    # The step is quoted, so no shell has expanded these.
    return [os.path.expanduser(word) for word in words]


def placeholders(item: str) -> dict[str, str]:
    path = Path(item)
    name = Path(os.path.abspath(item)).name
    registry = installed()
    suffix = suffix_of(path, {**registry.image_formats, **registry.tractogram_formats})
    stem = name[: len(name) - len(suffix)]
    if not suffix and not path.is_dir():
        stem = Path(name.removesuffix(".gz")).stem
    entities: dict[str, str] = {}
    for part in (*Path(os.path.abspath(item)).parent.parts, stem):
        pattern = "[a-z][a-zA-Z0-9]*" if part is stem else "sub|ses"
        entities |= dict(re.findall(rf"(?:^|_)({pattern})-([a-zA-Z0-9+]+)(?=[_.]|$)", part))
    return entities | {"in": item, "dir": str(path.parent), "name": name, "stem": stem}


def _filled(word: str, values: dict[str, str]) -> str:
    def fill(match: re.Match[str]) -> str:
        if match[1] is None:
            return match[0][0]
        if match[1] not in values:
            known = " ".join(f"{{{name}}}" for name in values)
            raise MrplugError(f"it has no {match[0]}; its placeholders are {known}")
        return values[match[1]]

    filled = re.sub(r"\{\{|\}\}|\{([^{}]*)\}", fill, word)
    return f"./{filled}" if is_option(filled) and not is_option(word) else filled


def make_jobs(ctx: Context, items: Sequence[str], templates: Sequence[Template]) -> list[Job]:
    jobs = []
    for item in items:
        values, steps = placeholders(item), []
        for origin, template in templates:
            try:
                steps.append(_step(ctx, [_filled(word, values) for word in template]))
            except MrplugError as error:
                raise MrplugError(f"{origin}, for the item {item}: {error}") from error
        jobs.append(Job(item, tuple(steps)))
    return jobs


def parse_step(words: Sequence[str]) -> Invocation:
    invocation = parse(words)
    if isinstance(invocation, str):
        raise MrplugError("-help and -version cannot be steps")
    return invocation


def _step(ctx: Context, words: list[str]) -> Step:
    invocation = parse_step(words)
    if any(name == "-" for _, name in invocation.paths(Role.IMAGE_IN, Role.IMAGE_OUT)):
        raise MrplugError('a step cannot use the pipe "-"; name a file')
    Settings().updated(invocation.standard.config or (), "-config").check()
    outputs, shared = [], []
    for role, name in invocation.paths(*OUTPUTS):
        names = [name]
        if role is Role.IMAGE_OUT:
            image_format = format_of(Path(name), installed().image_formats, "image")
            names = list(map(str, image_format.files(Path(name))))
        paths = [real_path(ctx.locate(name)) for name in names if name != os.devnull]
        outputs += paths
        shared += paths * (role is Role.PREFIX_OUT or invocation.standard.force)
    return Step(tuple(words), tuple(dict.fromkeys(outputs)), tuple(shared))


def check_outputs(jobs: Sequence[Job], report: str | None) -> None:
    writers: dict[str, Job] = {}
    for job in jobs:
        for step in job.steps:
            for output in step.outputs:
                other = writers.get(output)
                if other is job and output not in step.shared:
                    raise MrplugError(f"{output}: written by two steps for the item {job.item}")
                if other and other is not job:
                    raise MrplugError(
                        f"{output}: both {other.item} and {job.item} would write this same output; "
                        "put a placeholder that tells them apart, such as {stem}, in its name"
                    )
                writers[output] = job
    if report and real_path(report) in writers:
        raise MrplugError(f"{report}: named both as the report and as a step's output")
