"""Commands as Typer sees them: converting and checking values, and shell completion.

Numbers and choices go through Typer. Names and other text do not, since it refuses what is not
valid Unicode, has no repeated option of two values, and takes 0.1 s to load its validators.
"""

import inspect
import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import cache
from typing import Annotated, Any

import typer

from mrplug.base.errors import MrplugError
from mrplug.host.command import REQUIRED, Command, Family, Parameter, Value
from mrplug.host.syntax import Given

MULTIPLES = {"k": "e3", "m": "e6", "b": "e9", "t": "e12"}


def convert(command: Command, given: Given) -> list[Any]:
    """The value of each of `command.parameters`."""
    values = []
    for parameter in command.parameters:
        items = [_item(parameter, words) for owner, words in given if owner is parameter]
        if not items and parameter.default is REQUIRED:
            raise MrplugError(f"{parameter.label} is required")
        values.append(parameter.default if not items else items if parameter.repeats else items[0])
    return values


def application(commands: Iterable[Command | Family]) -> typer.Typer:
    """All commands under one program, for completion."""
    app = typer.Typer(name="mrplug", rich_markup_mode=None, pretty_exceptions_enable=False)
    for command in commands:
        with suppress(MrplugError):  # reported when that command is run
            declaration = _declaration(list(map(_field, command.parameters)))
            app.command(command.name, help=command.summary)(declaration)
    return app


def _item(parameter: Parameter, words: Sequence[str]) -> Any:
    try:
        parts = [_value(parameter, value, word) for value, word in zip(parameter.values, words)]
    except ValueError as error:
        raise MrplugError(f"invalid value for '{parameter.label}': {error}") from error
    except typer.BadParameter as error:
        cause = error.message.removeprefix("Value error, ").replace("Input", f'"{" ".join(words)}"')
        raise MrplugError(f"invalid value for '{parameter.label}': {cause}") from error
    return tuple(parts) if len(parts) > 1 else parts[0] if parts else True


def _value(parameter: Parameter, value: Value, word: str) -> Any:
    if value.role and not word:
        raise ValueError("the file name is empty")
    if not _is_typed(value):
        return (value.parser or value.type)(word)
    with suppress(ValueError):
        # MRtrix3 takes 1e3, 2.0 or 1.5k for a whole number.
        if value.type is int and not word.isdigit():
            number = float(word[:-1] + MULTIPLES.get(word[-1:].lower(), word[-1:]))
            word = str(int(number)) if number.is_integer() else word
    parser = _parser(value.type, parameter.option.min, parameter.option.max)
    found = parser.make_context("", ["--", word]).params["p0"]
    if isinstance(found, float) and math.isnan(found):
        raise ValueError("nan is not a number")
    return found


def _is_typed(value: Value) -> bool:
    return value.parser is None and (value.type in (bool, int, float) or bool(value.choices))


@cache
def _parser(kind: Any, least: float | None, most: float | None) -> Any:
    app = typer.Typer(add_completion=False, rich_markup_mode=None)
    argument = typer.Argument(min=least, max=most, case_sensitive=False)
    app.command(add_help_option=False)(_declaration([(Annotated[kind, argument], REQUIRED)]))
    return typer.main.get_command(app)


def _field(parameter: Parameter) -> tuple[Any, Any]:
    """A parameter's annotation and default, as far as completion needs them."""
    kind: Any = str if parameter.values else bool
    if len(parameter.values) == 1 and _is_typed(parameter.values[0]):
        kind = parameter.values[0].type
    if parameter.is_argument:
        info = typer.Argument(metavar=parameter.word, help=parameter.option.help)
    else:
        info = typer.Option(parameter.label, help=parameter.option.help)
    return Annotated[list[kind] if parameter.repeats else kind, info], None


def _declaration(fields: list[tuple[Any, Any]]) -> Callable[..., None]:
    def declared(**values: Any) -> None:
        """Only the signature is used."""

    keyword = inspect.Parameter.KEYWORD_ONLY
    parameters = [
        inspect.Parameter(f"p{k}", keyword, default=default, annotation=annotation)
        for k, (annotation, default) in enumerate(fields)
    ]
    declared.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    declared.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return declared
