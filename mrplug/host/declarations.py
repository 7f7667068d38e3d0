"""What a plugin can say about a command beyond its function's signature."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

F = TypeVar("F", bound=Callable[..., None])


@dataclass(frozen=True)
class Traits:
    name: str | None = None
    shim: bool = True
    verbatim: bool = False
    check: Callable[..., None] | None = None


def command(
    *,
    name: str | None = None,
    shim: bool = True,
    verbatim: bool = False,
    check: Callable[..., None] | None = None,
) -> Callable[[F], F]:
    """An optional decorator for a command's function.

    `name` replaces the function's own. `shim=False` keeps the command from getting an executable
    under its bare name. With `verbatim`, no word after the first argument is taken as an option.
    `check` gets the function's arguments as keywords, before any file or pipe is touched, and may
    refuse them; if it raises `UnsupportedError`, a shim hands the command line to MRtrix3.
    """

    def mark(function: F) -> F:
        vars(function)["mrplug_traits"] = Traits(name, shim, verbatim, check)
        return function

    return mark


def traits_of(function: Callable[..., None]) -> Traits:
    return getattr(function, "mrplug_traits", Traits())


@dataclass(frozen=True)
class Algorithms:
    """A command whose first argument picks one of several functions, as in `dwi2fod csd`.

    `help` is as a command's docstring. The algorithm named `default` runs when the first argument
    names none. `missing` has advice for each of MRtrix3's algorithms that is not offered.
    """

    name: str
    help: str
    functions: Sequence[Callable[..., None]]
    default: str | None = None
    missing: Mapping[str, str] = field(default_factory=dict)
