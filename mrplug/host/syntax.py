"""MRtrix3's option syntax: prefixes, one dash or two, and values that start with a dash."""

import difflib
from collections.abc import Sequence

from mrplug.base.errors import MrplugError, UnsupportedError
from mrplug.host.command import REQUIRED, STANDARD, Command, Family, Parameter
from mrplug.host.declarations import Traits

# Word processors and PDF files turn a hyphen into any of these.
DASHES = "-\u2010\u2011\u2012\u2013\u2014\u2212"
# MRtrix3 lacks these, so they must not make a prefix ambiguous that works there (-de, -f, -h).
OWN_OPTIONS = (
    "device",
    "export_pe_topup",
    "failonwarn",
    "float64",
    "html",
    "import_pe_topup",
    "random_seed",
    "scheduler",
    "seed_rejection_per_voxel",
    "seed_voxels",
    "template",
    "workers",
)

Given = list[tuple[Parameter, Sequence[str]]]


def is_option(word: str) -> bool:
    name = word.lstrip(DASHES)
    return name != word and name != "" and not name[0].isdigit() and name[0] != "."


def choose(family: Family, words: Sequence[str]) -> tuple[Command | None, list[str]]:
    """The algorithm that the arguments name, and the other words. Options may come first."""
    places: list[int] = []
    position = 0
    while position < len(words) and not 0 <= family.position < len(places):
        if is_option(words[position]):
            position += len(_match(family, words[position]).values)
        else:
            places.append(position)
        position += 1
    if not -len(places) <= family.position < len(places):
        # Help needs no files, as in `mrgrid crop -help`.
        places = [place for place in places if words[place].lower() in family.algorithms]
        if not places:
            return None, list(words)
    position = places[max(min(family.position, len(places) - 1), -len(places))]
    name = words[position].lower()
    if name in family.algorithms:
        return family.algorithms[name], [*words[:position], *words[position + 1 :]]
    if name in family.missing:
        raise UnsupportedError(f'mrplug lacks the algorithm "{name}"; {family.missing[name]}')
    if family.default:
        return family.algorithms[family.default], list(words)
    known = ", ".join(family.algorithms)
    raise UnsupportedError(f'unknown algorithm "{words[position]}"; use one of {known}')


def split(command: Command | Family, words: Sequence[str]) -> tuple[Given, list[str]]:
    """Sort words into options with their values, and arguments."""
    options: Given = []
    arguments: list[str] = []
    traits = command.traits if isinstance(command, Command) else Traits()
    position = 0
    while position < len(words):
        word = words[position]
        position += 1
        if word == "--":
            return options, arguments + list(words[position:])
        if word == traits.separator:
            return options, arguments + list(words[position - 1 :])
        if not is_option(word):
            if traits.verbatim:
                return options, list(words[position - 1 :])
            arguments.append(word)
            continue
        option = _match(command, word)
        if option.word in traits.operators:
            arguments.append(option.label)
            continue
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
    """Pair the words that are not options with their arguments. A repeated one takes the spare."""
    declared, separator = command.arguments, command.traits.separator
    if separator:
        if separator not in words[:-1]:
            raise MrplugError(f'expected "{separator}" and then {declared[-1].word}; see -help')
        cut = words.index(separator)
        trailing: Given = [(declared[-1], [word]) for word in words[cut + 1 :]]
        return _assign(declared[:-1], words[:cut]) + trailing
    operators = [operator.label for operator in command.operators.values()]
    if operators and len(declared) > 1 and len(words) > 1 and words[-1] not in operators:
        return [*_assign(declared[:-1], words[:-1]), (declared[-1], words[-1:])]
    return _assign(declared, words)


def _assign(declared: list[Parameter], words: list[str]) -> Given:
    least = sum(len(a.values) for a in declared if a.default is REQUIRED)
    given: Given = []
    spare, rest = len(words) - least, words
    for argument in declared:
        size, required = max(len(argument.values), 1), argument.default is REQUIRED
        more = max(spare, 0) // size
        more = more if argument.repeats else min(more, not required)
        spare -= more * size
        for _ in range(required + more):
            given.append((argument, rest[:size]))
            rest = rest[size:]
    if spare:
        names = " ".join(argument.word + " ..." * argument.repeats for argument in declared)
        groups = "".join(
            f", with {a.word} in groups of {len(a.values)},"
            for a in declared
            if a.repeats and len(a.values) > 1
        )
        raise MrplugError(
            f"expected {least} argument{'s' * (least != 1)}{f' ({names})' * bool(names)}{groups} "
            f"but got {len(words)}{': ' * bool(words)}{' '.join(words)}; see -help"
        )
    return given


def _match(command: Command | Family, word: str) -> Parameter:
    name = word.lstrip(DASHES)
    options = command.options
    if name in options:
        return options[name]
    matches = [known for known in options if known.startswith(name)]
    matches = [known for known in matches if known not in OWN_OPTIONS] or matches
    if len(matches) == 1:
        return options[matches[0]]
    if matches:
        # With other options than mrplug's, MRtrix3 may find the same prefix clear.
        raise UnsupportedError(f'"{word}" is ambiguous: it could be -{", -".join(matches)}')
    nearest = difflib.get_close_matches(name.lower(), options, n=1)
    hint = f"did you mean -{nearest[0]}?" if nearest else "see -help"
    raise UnsupportedError(f'unknown option "{word}"; {hint}')
