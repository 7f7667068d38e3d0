"""MRtrix3's option syntax: prefixes, one dash or two, and values that start with a dash."""

import difflib
from collections.abc import Sequence

from mrplug.command import REQUIRED, STANDARD, Command, Parameter
from mrplug.errors import MrplugError

# Word processors and PDF files turn a hyphen into any of these.
DASHES = "-\u2010\u2011\u2012\u2013\u2014\u2212"
# MRtrix3 lacks these two, so they must not make a prefix ambiguous that works there (-de, -f).
OWN_OPTIONS = ("device", "failonwarn")

Given = list[tuple[Parameter, Sequence[str]]]


def is_option(word: str) -> bool:
    name = word.lstrip(DASHES)
    return name != word and name != "" and not name[0].isdigit() and name[0] != "."


def split(command: Command, words: Sequence[str]) -> tuple[Given, list[str]]:
    """Sort words into options with their values, and arguments."""
    options: Given = []
    arguments: list[str] = []
    position = 0
    while position < len(words):
        word = words[position]
        position += 1
        if word == "--":
            return options, arguments + list(words[position:])
        if not is_option(word):
            arguments.append(word)
            continue
        option = _match(command, word)
        count = len(option.values)
        values = words[position : position + count]
        position += count
        if len(values) < count:
            raise MrplugError(f"{option.label} needs {count} value{'s' * (count > 1)}")
        if option.repeats or not any(option is given for given, _ in options):
            options.append((option, values))
        elif count and option.owner != STANDARD:  # wrappers append those; the first one counts
            raise MrplugError(f"{option.label} is given more than once")
    return options, arguments


def assign(command: Command, words: list[str]) -> Given:
    """Pair each of the words that are not options with its argument."""
    declared = command.arguments
    least = sum(argument.default is REQUIRED for argument in declared)
    if len(words) < least or (len(words) > len(declared) and not any(a.repeats for a in declared)):
        names = " ".join(argument.word for argument in declared)
        raise MrplugError(
            f"expected {least} argument{'s' * (least != 1)}{f' ({names})' * bool(names)} but got "
            f"{len(words)}{': ' * bool(words)}{' '.join(words)}; see -help"
        )
    return [(declared[min(k, len(declared) - 1)], [word]) for k, word in enumerate(words)]


def _match(command: Command, word: str) -> Parameter:
    name = word.lstrip(DASHES)
    options = command.options
    if name in options:
        return options[name]
    matches = [known for known in options if known.startswith(name)]
    matches = [known for known in matches if known not in OWN_OPTIONS] or matches
    if len(matches) == 1:
        return options[matches[0]]
    if matches:
        raise MrplugError(f'"{word}" is ambiguous: it could be -{", -".join(matches)}')
    nearest = difflib.get_close_matches(name.lower(), options, n=1)
    hint = f"did you mean -{nearest[0]}?" if nearest else "see -help"
    raise MrplugError(f'unknown option "{word}"; {hint}')
