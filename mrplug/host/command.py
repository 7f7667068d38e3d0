"""Reading a command's declaration from its function.

Positional parameters are arguments, keyword-only ones are options, a dataclass is a group of
options, and the docstring is the help.
"""

import dataclasses
import inspect
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin, get_type_hints

from mrplug.base.errors import MrplugError
from mrplug.host.declarations import Algorithms, traits_of
from mrplug.host.parameters import Option, Role
from mrplug.host.standard import StandardOptions

REQUIRED = inspect.Parameter.empty
STANDARD = "standard options"


@dataclass(frozen=True)
class Value:
    """One word that a parameter takes."""

    type: Any
    role: Role | None
    parser: Callable[[str], Any] | None

    @property
    def choices(self) -> tuple[Any, ...]:
        return get_args(self.type) if get_origin(self.type) is Literal else ()

    @property
    def is_typed(self) -> bool:
        """Whether it is a number or a choice, which Typer knows how to check and complete."""
        return self.parser is None and (self.type in (bool, int, float) or bool(self.choices))


@dataclass(frozen=True)
class Parameter:
    """An argument or an option. `owner` names the group it belongs to, if any."""

    name: str
    owner: str | None
    is_argument: bool
    option: Option
    values: tuple[Value, ...]
    repeats: bool
    default: Any

    @property
    def word(self) -> str:
        """The name as typed, without a dash."""
        return self.option.name or self.name

    @property
    def label(self) -> str:
        return self.word if self.is_argument else f"-{self.word}"


class Command:
    """A command, or one algorithm of the command named `family`."""

    def __init__(
        self, function: Callable[..., None], family: str | None = None, position: int = 0
    ) -> None:
        self.function, self.family, self.position = function, family, position
        self.traits = traits_of(function)
        self.shim = self.traits.shim
        self.word = self.traits.name or function.__name__
        self.name = f"{family} {self.word}" if family else self.word
        self.summary, _, self.description = (inspect.getdoc(function) or "").partition("\n\n")

    @cached_property
    def groups(self) -> dict[str, Any]:
        """The dataclass of each option group, by parameter name."""
        hints = self._hints(self.function)
        names = list(inspect.signature(self.function).parameters)[1:]
        groups = {name: hints[name] for name in names if dataclasses.is_dataclass(hints.get(name))}
        return groups | {STANDARD: StandardOptions}

    @cached_property
    def parameters(self) -> list[Parameter]:
        found = list(self._parameters())
        words = [parameter.word for parameter in found if not parameter.is_argument]
        for word in words:
            if words.count(word) > 1:
                raise MrplugError(f"the plugin declares -{word} of {self.name} twice")
        return found

    @property
    def arguments(self) -> list[Parameter]:
        return [parameter for parameter in self.parameters if parameter.is_argument]

    @property
    def options(self) -> dict[str, Parameter]:
        return {p.word: p for p in self.parameters if not p.is_argument} | self.operators

    @cached_property
    def operators(self) -> dict[str, Parameter]:
        declared = self.traits.operators.items()
        return {k: Parameter(k, None, False, option, (), True, None) for k, option in declared}

    def _parameters(self) -> Iterator[Parameter]:
        hints = self._hints(self.function)
        for name, found in list(inspect.signature(self.function).parameters.items())[1:]:
            if found.kind in (found.VAR_POSITIONAL, found.VAR_KEYWORD):
                raise MrplugError(f"the plugin declares *{name} for {self.name}; use list[...]")
            if name not in self.groups:
                is_argument = found.kind is not found.KEYWORD_ONLY
                yield _parameter(name, None, is_argument, hints.get(name, str), found.default)
        for owner, group in self.groups.items():
            hints = self._hints(group)
            for field in dataclasses.fields(group):
                yield _parameter(field.name, owner, False, hints[field.name], field.default)

    def _hints(self, declared: Any) -> dict[str, Any]:
        try:
            return get_type_hints(declared, include_extras=True)
        except NameError as error:
            raise MrplugError(f"the plugin's declaration of {self.name}: {error}") from error


class Family:
    """A command with algorithms."""

    shim = True

    def __init__(self, declared: Algorithms) -> None:
        self.name, self.default, self.missing = declared.name, declared.default, declared.missing
        self.summary, _, self.description = inspect.cleandoc(declared.help).partition("\n\n")
        self.position = declared.position
        members = (Command(function, self.name, self.position) for function in declared.functions)
        self.algorithms = {member.word: member for member in members}

    @property
    def options(self) -> dict[str, Parameter]:
        return {k: p for member in self.algorithms.values() for k, p in member.options.items()}


def declare(offer: Callable[..., None] | Algorithms) -> Command | Family:
    return Family(offer) if isinstance(offer, Algorithms) else Command(offer)


def _parameter(
    name: str, owner: str | None, is_argument: bool, hint: Any, default: Any
) -> Parameter:
    kind, notes = _unwrap(hint)
    texts = [Option(note) if isinstance(note, str) else note for note in notes]
    option = next((text for text in texts if isinstance(text, Option)), Option(""))
    repeats = get_origin(kind) is list
    value = _value(get_args(kind)[0] if repeats else hint)
    values: tuple[Value, ...] = (value,)
    if value.parser is None and value.type is bool:
        values = ()
    elif value.parser is None and get_origin(value.type) is tuple:
        values = tuple(_value(part) for part in get_args(value.type))
    if default is dataclasses.MISSING:
        default = REQUIRED
    return Parameter(name, owner, is_argument, option, values, repeats, default)


def _value(hint: Any) -> Value:
    kind, notes = _unwrap(hint)
    role = next((note for note in notes if isinstance(note, Role)), None)
    parser = next((note for note in notes if callable(note)), None)
    known = kind in (bool, int, float, str, Path) or get_origin(kind) in (tuple, Literal)
    if parser is None and not known:
        raise MrplugError(f"the plugin declares a parameter of the unsupported type {kind}")
    return Value(kind, role, parser)


def _unwrap(hint: Any) -> tuple[Any, list[Any]]:
    """Strip `Annotated` and `| None`, keeping the annotations, outermost first."""
    notes: list[Any] = []
    while True:
        parts = [part for part in get_args(hint) if part is not NoneType]
        if get_origin(hint) is Annotated:
            hint = parts[0]
            notes += reversed(parts[1:])
        elif get_origin(hint) in (Union, UnionType) and len(parts) == 1:
            hint = parts[0]
        else:
            return hint, notes
