"""Help pages, from the commands' declarations. Plain text, so that they print at once."""

import shutil
import textwrap
from collections.abc import Iterable

from mrplug.base.values import parse_floats, parse_ints
from mrplug.host.command import REQUIRED, Command, Family, Parameter, Value
from mrplug.host.parameters import Role
from mrplug.host.registry import Listing
from mrplug.host.standard import STANDARD

CREDIT = (
    "mrplug follows the commands of MRtrix3 (Tournier et al., NeuroImage 202:116137, 2019) "
    "and is independent of it."
)
_ROLE_NAMES = {Role.IMAGE_IN: "IMAGE", Role.IMAGE_OUT: "IMAGE", Role.PREFIX_OUT: "PREFIX"}
_ROLE_NAMES |= {Role.FOLDER_IN: "FOLDER", Role.FOLDER_OUT: "FOLDER"}
_INDENT = 26


def overview(listings: Iterable[Listing]) -> str:
    groups: dict[str, list[str]] = {}
    for listing in sorted(listings, key=lambda listing: (listing.heading, listing.name)):
        groups.setdefault(listing.heading, []).append(_row(listing.name, listing.summary, 23))
    options = [
        _row("-help", "Print this page; after a command, print that command's.", _INDENT),
        _row("help [COMMAND]", "The same.", _INDENT),
        _row("-version", "Print the version.", _INDENT),
        _row("--install-completion", "Set up completion in your shell.", _INDENT),
        _row("--show-completion", "Print the completion script.", _INDENT),
    ]
    return "\n\n".join(
        [
            "Usage: mrplug COMMAND [options] [arguments]",
            *("\n".join([f"{heading}:", *rows]) for heading, rows in groups.items()),
            "\n".join(["Options:", *options]),
            _fill(CREDIT),
        ]
    )


def page(command: Command | Family) -> str:
    parts = [f"Usage: {usage(command)}", _fill(command.summary)]
    if isinstance(command, Command):
        parts += _tables(sections(command)) + _paragraphs(command.description)
    else:
        parts += _paragraphs(command.description)
        standard = []
        for member in command.algorithms.values():
            own = sections(member)
            standard = own.pop(STANDARD)
            parts += [f"Usage: {usage(member)}", _fill(member.summary), *_tables(own)]
            parts += _paragraphs(member.description)
        parts += _tables({STANDARD: standard})
    return "\n\n".join([*parts, _fill(CREDIT)])


def usage(command: Command | Family) -> str:
    if isinstance(command, Family):
        choice = "|".join(command.algorithms)
        before = "... " * bool(command.position)
        return f"mrplug {command.name} {before}{f'[{choice}]' if command.default else choice} ..."
    words = []
    for argument in command.arguments:
        word = _synopsis(argument) + " ..." * argument.repeats
        words.append(word if argument.default is REQUIRED else f"[{word}]")
    if command.traits.separator:
        words.insert(-1, command.traits.separator)
    if command.family and command.position:
        words.insert(command.position % (len(words) + 1), command.word)
        return " ".join(["mrplug", command.family, "[options]", *words])
    return " ".join(["mrplug", command.name, "[options]", *words])


def _tables(found: dict[str, list[tuple[str, str]]]) -> list[str]:
    return [
        "\n".join([f"{title}:", *(_row(*row, _INDENT) for row in rows)])
        for title, rows in found.items()
    ]


def _paragraphs(description: str) -> list[str]:
    """A paragraph with indented lines (examples, references) keeps its own line breaks."""
    paragraphs = filter(None, description.split("\n\n"))
    return [text if "\n " in f"\n{text}" else _fill(text) for text in paragraphs]


def sections(command: Command) -> dict[str, list[tuple[str, str]]]:
    """Rows of (what to type, what it does) under each heading."""
    found: dict[str, list[tuple[str, str]]] = {}
    parameters = [*command.arguments, *command.operators.values()]
    for parameter in parameters + [p for p in command.parameters if not p.is_argument]:
        title = "Arguments" if parameter.is_argument else parameter.option.group or "Options"
        found.setdefault(title, []).append((_synopsis(parameter), _explanation(parameter)))
    return found


def _synopsis(parameter: Parameter) -> str:
    if parameter.is_argument and len(parameter.values) > 1:
        return parameter.option.metavar or parameter.label
    if parameter.is_argument or not parameter.values:
        return parameter.label
    names = parameter.option.metavar or " ".join(map(_value_name, parameter.values))
    return f"{parameter.label} {names}"


def _value_name(value: Value) -> str:
    if value.choices:
        return "|".join(map(str, value.choices))
    if value.role:
        return _ROLE_NAMES.get(value.role, "FILE")
    if value.parser in (parse_ints, parse_floats):
        return "LIST"
    return {int: "N", float: "NUMBER"}.get(value.type, "TEXT")


def _explanation(parameter: Parameter) -> str:
    text, default = parameter.option.help, parameter.default
    if parameter.values and default not in (None, REQUIRED):
        shown = ",".join(map(str, default)) if isinstance(default, tuple) else default
        text += f" Default: {shown}."
    return text + " May be repeated." * bool(
        parameter.repeats and parameter.values and not parameter.is_argument
    )


def _fill(text: str, indent: int = 0) -> str:
    width = min(max(shutil.get_terminal_size().columns, 60), 100)
    margin = " " * indent
    return textwrap.fill(
        text, width, initial_indent=margin, subsequent_indent=margin, break_on_hyphens=False
    )


def _row(term: str, text: str, indent: int) -> str:
    head, body = f"  {term}  ", _fill(text, indent)
    return f"{head.rstrip()}\n{body}" if len(head) > indent else head + body[len(head) :]
