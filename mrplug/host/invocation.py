"""From a command line to a finished run."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mrplug import host
from mrplug.base.errors import MrplugError, StrPath, describe
from mrplug.base.version import __version__
from mrplug.host import conversion, syntax
from mrplug.host.command import STANDARD, Command, Family, Parameter
from mrplug.host.context import Context, Result
from mrplug.host.parameters import Role
from mrplug.host.registry import installed
from mrplug.host.standard import StandardOptions
from mrplug.io.format_spec import suffix_of
from mrplug.io.transaction import real_path


@dataclass(frozen=True)
class Invocation:
    """A command line that has been parsed and checked. `values` follow `command.parameters`."""

    command: Command
    words: tuple[str, ...]
    values: tuple[Any, ...]

    @property
    def standard(self) -> StandardOptions:
        return self._keywords()[STANDARD]

    def paths(self, *roles: Role) -> Iterator[tuple[Role, str]]:
        """The paths given in any of these roles."""
        found = []

        def note(role: Role, path: Any) -> Any:
            if role in roles:
                found.append((role, os.fspath(path)))
            return path

        self._with_paths(note)
        return iter(found)

    def context(self, **inherited: Any) -> Context:
        return Context(self.words, self.standard, runner=run_words, **inherited)

    def located(self, ctx: Context) -> Invocation:
        """With its paths as seen from the run's folder, and its pipes taken over."""
        return self._with_paths(lambda role, path: _locate(ctx, role, path))

    def execute(self, ctx: Context) -> Result:
        """Check the outputs, run the command, and commit what it wrote."""
        with ctx:
            # Pipes are taken over first, so that their files are removed whatever happens next.
            located = self.located(ctx)
            ctx.check_environment()
            for _, name in located.paths(Role.FOLDER_OUT):
                ctx.reserve_folder(name)
            reserved = located._with_paths(lambda role, path: _reserve(ctx, role, path))
            self.command.function(ctx, **reserved.arguments())
            for _, name in located.paths(Role.IMAGE_OUT, Role.FILE_OUT):
                if name not in ("-", os.devnull) and not _is_written(ctx, Path(name)):
                    raise MrplugError(f"{name}: the command ended without writing this output")
            return ctx.commit()

    def arguments(self) -> dict[str, Any]:
        """The keywords that the command's function gets."""
        return {name: value for name, value in self._keywords().items() if name != STANDARD}

    def _keywords(self) -> dict[str, Any]:
        owners: dict[str | None, dict[str, Any]] = {None: {}}
        for parameter, value in zip(self.command.parameters, self.values):
            owners.setdefault(parameter.owner, {})[parameter.name] = value
        groups = self.command.groups.items()
        return owners[None] | {name: group(**owners[name]) for name, group in groups}

    def _with_paths(self, change: Callable[[Role, Any], Any]) -> Invocation:
        def single(parameter: Parameter, item: Any) -> Any:
            several = len(parameter.values) > 1
            parts = zip(parameter.values, item if several else [item])
            builtin = parameter.option.builtin
            changed = [
                change(value.role, part) if value.role and str(part) not in builtin else part
                for value, part in parts
            ]
            return tuple(changed) if several else changed[0]

        def whole(parameter: Parameter, found: Any) -> Any:
            if found is None or not parameter.values:
                return found
            if parameter.repeats:
                return [single(parameter, item) for item in found]
            return single(parameter, found)

        return replace(self, values=tuple(map(whole, self.command.parameters, self.values)))


def _locate(ctx: Context, role: Role, path: Any) -> Any:
    if role is Role.IMAGE_OR_LIST:
        return ctx.pipes.receive(ctx.locate(path)) if ctx.is_image(path) else path
    if role is Role.PREFIX_OUT:
        return ctx.locate(path)
    if role is Role.IMAGE_IN:
        path = ctx.pipes.receive(ctx.locate(path))
    if role is Role.FOLDER_IN and not os.path.isdir(ctx.locate(path)):
        cause = "is not a folder" if os.path.lexists(ctx.locate(path)) else "no such folder"
        raise MrplugError(f"{path}: {cause}")
    if role in (Role.IMAGE_IN, Role.FILE_IN):
        ctx.note_input(path)
    return Path(ctx.locate(path))


def _reserve(ctx: Context, role: Role, path: Any) -> Any:
    if role is Role.IMAGE_OUT:
        return ctx.reserve_image(path)
    if role is Role.FILE_OUT:
        ctx.reserve(path)
    return path


def _is_written(ctx: Context, path: Path) -> bool:
    image_format = ctx.files.image_formats.get(suffix_of(path, ctx.files.image_formats))
    names = image_format.files(path) if image_format else []
    reserved = [name for name in names if real_path(name) in ctx.transaction.targets] or [path]
    return any(ctx.transaction.is_written(str(name)) for name in reserved)


def parse(words: Sequence[str]) -> Invocation | str:
    """Parse `COMMAND word ...`. For `-help` and `-version`, return the text to print instead."""
    if not words:
        raise MrplugError("no command given")
    command = installed().command(words[0])
    rest = words[1:]
    if isinstance(command, Family):
        algorithm, rest = syntax.choose(command, rest)
        command = algorithm or command
    options, arguments = syntax.split(command, rest)
    asked = {option.word for option, _ in options}
    if "help" in asked:
        return host.help.page(command)
    if "version" in asked:
        return f"== {words[0]} (mrplug {__version__}) =="
    if isinstance(command, Family):
        needed = "arguments" if command.default else f"one of {', '.join(command.algorithms)}"
        raise MrplugError(f"expected {needed}; see -help")
    values = conversion.convert(command, options + syntax.assign(command, arguments))
    invocation = Invocation(command, tuple(words), tuple(values))
    keywords = invocation.arguments()  # building the option groups checks them
    if command.traits.check:
        command.traits.check(**keywords)
    return invocation


def run_words(words: Sequence[StrPath | float], parent: Context | None) -> Result:
    parsed = parse([os.fspath(w) if isinstance(w, os.PathLike) else str(w) for w in words])
    if isinstance(parsed, str):
        return Result((), (), parsed + "\n")
    try:
        stop = parent.stop if parent else threading.Event()
        return parsed.execute(parsed.context(parent=parent, stop=stop, capture=True))
    except OSError as error:
        raise MrplugError(describe(error)) from error


def run(*words: StrPath | float) -> Result:
    """Run a command in this process: `run("dwi2tensor", scan, "dt.mif", "-iter", 1)`.

    Each argument is one word of the command line. Failure raises MrplugError, and what the command
    would print on standard output is returned in the result.
    """
    return run_words(words, None)
