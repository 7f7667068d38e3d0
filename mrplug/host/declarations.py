"""What a plugin can say about a command beyond its function's signature."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from mrplug.host.parameters import Option

F = TypeVar("F", bound=Callable[..., None])


@dataclass(frozen=True)
class Traits:
    name: str | None = None
    shim: bool = True
    verbatim: bool = False
    check: Callable[..., None] | None = None
    operators: Mapping[str, Option] = field(default_factory=dict)
    separator: str | None = None


def command(
    *,
    name: str | None = None,
    shim: bool = True,
    verbatim: bool = False,
    check: Callable[..., None] | None = None,
    operators: Mapping[str, Option] | None = None,
    separator: str | None = None,
) -> Callable[[F], F]:
    """An optional decorator for a command's function.

    `name` replaces the function's own. `shim=False` keeps the command from getting an executable
    under its bare name. With `verbatim`, no word after the first argument is taken as an option.
    `check` gets the function's arguments as keywords, before any file or pipe is touched, and may
    refuse them; if it raises `UnsupportedError`, a shim hands the command line to MRtrix3.

    `operators` are flags whose place counts, as in `mrcalc a.mif 2 -multiply b.mif`. They arrive
    in the first argument, a list, among its other words and spelt in full with one dash. An
    optional argument after that list gets the last word, unless it is an operator or alone.

    The words after `separator` go to the last argument, a list, without being looked at, as in
    `for_each *.mif : mrinfo IN -size`.
    """

    def mark(function: F) -> F:
        vars(function)["mrplug_traits"] = Traits(
            name, shim, verbatim, check, operators or {}, separator
        )
        return function

    return mark


def traits_of(function: Callable[..., None]) -> Traits:
    return getattr(function, "mrplug_traits", Traits())


@dataclass(frozen=True)
class Algorithms:
    """A command whose first argument picks one of several functions, as in `dwi2fod csd`.

    `help` is as a command's docstring. The algorithm named `default` runs when the first argument
    names none. `missing` has advice for each of MRtrix3's algorithms that is not offered.
    `position` is the place of the algorithm's name among the arguments, if it is not the first: 1
    in `mrgrid in.mif crop out.mif`. A negative one counts from the end.
    """

    name: str
    help: str
    functions: Sequence[Callable[..., None]]
    default: str | None = None
    missing: Mapping[str, str] = field(default_factory=dict)
    position: int = 0
