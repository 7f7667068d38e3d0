"""Commands as Typer sees them: checking numbers and choices, and shell completion."""

import inspect
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache
from typing import Annotated, Any

import typer

from mrplug.base.errors import MrplugError
from mrplug.host.command import REQUIRED, Command, Family, Parameter, Value


def validate(parameter: Parameter, value: Value, word: str) -> Any:
    parser = _parser(value.type, parameter.option.min, parameter.option.max)
    try:
        return parser.make_context("", ["--", word]).params["p0"]
    except typer.BadParameter as error:
        cause = error.message.removeprefix("Value error, ").replace("Input", f'"{word}"')
        raise ValueError(cause) from error


def application(commands: Iterable[Command | Family]) -> typer.Typer:
    """All commands under one program, for completion."""
    app = typer.Typer(name="mrplug", rich_markup_mode=None, pretty_exceptions_enable=False)
    for command in commands:
        with suppress(MrplugError):  # reported when that command is run
            if isinstance(command, Family):
                fields = [_algorithms(command), *map(_field, command.options.values())]
            else:
                # Typer allows one argument that repeats, and for_each has two.
                lists = [p for p in command.parameters if p.is_argument and p.repeats]
                kept = [p for p in command.parameters if p not in lists[1:]]
                fields = list(map(_field, [*kept, *command.operators.values()]))
            declaration = _declaration(fields)
            app.command(command.name, help=command.summary)(declaration)
    return app


@cache
def _parser(kind: Any, least: float | None, most: float | None) -> Any:
    app = typer.Typer(add_completion=False, rich_markup_mode=None)
    argument = typer.Argument(min=least, max=most, case_sensitive=False)
    app.command(add_help_option=False)(_declaration([(Annotated[kind, argument], REQUIRED)]))
    return typer.main.get_command(app)


def _algorithms(family: Family) -> tuple[Any, Any]:
    """A family's arguments, of which the one in its place completes to an algorithm's name."""

    def complete(ctx: typer.Context, incomplete: str) -> list[str]:
        before = ctx.params.get("p0") or ctx.args
        due = len(before) == family.position or (family.position < 0 and before)
        return [name for name in family.algorithms if due and name.startswith(incomplete)]

    return Annotated[list[str], typer.Argument(metavar="words", autocompletion=complete)], None


def _field(parameter: Parameter) -> tuple[Any, Any]:
    """A parameter's annotation and default, as far as completion needs them."""
    kind: Any = str if parameter.values else bool
    if len(parameter.values) == 1 and parameter.values[0].is_typed and not parameter.repeats:
        kind = parameter.values[0].type
    if parameter.is_argument:
        info = typer.Argument(metavar=parameter.word, help=parameter.option.help)
    else:
        info = typer.Option(parameter.label, help=parameter.option.help)
    return Annotated[list[kind] if parameter.repeats and parameter.values else kind, info], None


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
