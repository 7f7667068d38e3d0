"""Commands as Typer sees them: conversion and checking of values, and shell completion."""

import inspect
import json
import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache
from typing import Annotated, Any

import typer

from mrplug.cli.syntax import Given
from mrplug.command import REQUIRED, Command, Parameter, Value
from mrplug.errors import MrplugError


def convert(command: Command, given: Given) -> list[Any]:
    """The value of each of `command.parameters`."""
    options, arguments = [], []
    for parameter, words in given:
        # Typer has no repeated option of two values, and refuses text that is not valid Unicode,
        # which a file name need not be. Such values pass through it as JSON.
        encoded = list(words) if _is_native(parameter) else [json.dumps(list(words))]
        if _is_native(parameter) and [value.type for value in parameter.values] == [int]:
            encoded = [_whole(word) for word in words]
        if parameter.is_argument:
            arguments += encoded
        else:
            options += [parameter.label, *encoded]
    try:
        found = _parser(command).make_context(command.name, [*options, "--", *arguments]).params
    except typer.TyperException as error:
        message = error.format_message().rstrip(".")
        raise MrplugError(message[:1].lower() + message[1:]) from error
    return [_decode(p, found[f"p{k}"]) for k, p in enumerate(command.parameters)]


def application(commands: Iterable[Command]) -> typer.Typer:
    """All commands under one program, for completion."""
    app = typer.Typer(name="mrplug", rich_markup_mode=None, pretty_exceptions_enable=False)
    for command in commands:
        with suppress(MrplugError):  # reported when that command is run
            declaration = _declaration(command)
            app.command(command.name, help=command.summary)(declaration)
    return app


def _whole(word: str) -> str:
    """MRtrix3 takes 1e3 or 2.0 for a whole number."""
    with suppress(ValueError):
        if not word.isdigit() and float(word).is_integer():
            return str(int(float(word)))
    return word


@cache
def _parser(command: Command) -> Any:
    app = typer.Typer(add_completion=False, rich_markup_mode=None)
    app.command(command.name, add_help_option=False)(_declaration(command))
    return typer.main.get_command(app)


def _is_native(parameter: Parameter) -> bool:
    values = parameter.values
    return len(values) < 2 and all(
        value.parser is None and (value.type in (int, float) or value.choices) for value in values
    )


def _declaration(command: Command) -> Callable[..., None]:
    def declared(**values: Any) -> None:
        """Only the signature is used."""

    fields = [_field(f"p{k}", parameter) for k, parameter in enumerate(command.parameters)]
    declared.__signature__ = inspect.Signature(fields)  # type: ignore[attr-defined]
    declared.__annotations__ = {field.name: field.annotation for field in fields}
    return declared


def _field(name: str, parameter: Parameter) -> inspect.Parameter:
    kind: Any = str
    if _is_native(parameter):
        kind = parameter.values[0].type if parameter.values else bool
    if parameter.repeats:
        kind = list[kind]
    option = parameter.option
    rules: dict[str, Any] = {"help": option.help, "case_sensitive": False}
    rules |= {"min": option.min, "max": option.max}
    if parameter.is_argument:
        info = typer.Argument(metavar=parameter.word, **rules)
    else:
        info = typer.Option(parameter.label, **rules)
    default = REQUIRED if parameter.default is REQUIRED else None
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, info]
    )


def _decode(parameter: Parameter, found: Any) -> Any:
    if found is None or (parameter.repeats and not found):
        return parameter.default
    items = list(found) if parameter.repeats else [found]
    if not _is_native(parameter):
        rows = [
            [_parse(parameter, value, word) for value, word in zip(parameter.values, json.loads(x))]
            for x in items
        ]
        items = [tuple(row) if len(row) > 1 else row[0] for row in rows]
    for item in items:
        for part in item if isinstance(item, tuple) else [item]:
            if isinstance(part, float) and math.isnan(part):
                raise MrplugError(f"invalid value for '{parameter.label}': nan is not a number")
    return items if parameter.repeats else items[0]


def _parse(parameter: Parameter, value: Value, word: str) -> Any:
    try:
        if value.role and not word:
            raise ValueError("the file name is empty")
        if value.choices and not value.parser:
            named = {str(choice).lower(): choice for choice in value.choices}
            if word.lower() not in named:
                raise ValueError(f'"{word}" is not one of {", ".join(named)}')
            return named[word.lower()]
        return (value.parser or value.type)(word)
    except ValueError as error:
        raise MrplugError(f"invalid value for '{parameter.label}': {error}") from error
