"""What a plugin can give to `mrplug batch`: recipes, and what its page shows of a step."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Recipe:
    """Steps for `-recipe NAME`. `text` is as a recipe file, whose first comment sums it up."""

    name: str
    text: str


@dataclass(frozen=True)
class Measure:
    """A cell of an item's row, in the column `name`.

    `problem` says what is wrong, where the item alone shows that. Otherwise a number is compared
    with those of the item's peers, and is no outlier while it lies within `margin` times their
    median of that median. Items are peers if they agree in every measure that has `peers` set; a
    text there is compared in place of the value. `note` is a remark for the log and the page, which
    is no fault. If the number is within `shared` times the median of its peers, its `problem` is
    the whole protocol's, and becomes such a remark.
    """

    name: str
    value: float | str
    problem: str | None = None
    margin: float = 0.2
    peers: bool | str = False
    note: str | None = None
    shared: float | None = None


@dataclass(frozen=True)
class Picture:
    """The bytes of a PNG, JPEG or WebP file. A page holds every item's, so keep it small."""

    title: str
    data: bytes


@dataclass(frozen=True)
class Review:
    """What to show of each finished step that runs `command`, such as "dwi2fod" or "dwi2fod csd".

    `function(ctx, arguments)` gets a `Context`, and the keywords with which the command's own
    function was called. If it fails, the page says so, and the step still counts as done.
    One that gives `only_pictures` is not called unless there is a page.
    """

    command: str
    function: Callable[[Any, Mapping[str, Any]], Iterable[Measure | Picture]]
    only_pictures: bool = False
