"""Which of a study's files are left out of a batch."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from fnmatch import fnmatchcase
from pathlib import Path

from mrplug import dwi, io
from mrplug.base.errors import MrplugError
from mrplug.base.text import read_text
from mrplug.batch.naming import placeholders, silent_context
from mrplug.host.context import Context

# A table in ms/um^2 has its shells between these, and must fail rather than be passed over.
OTHER_UNITS = (0.2, 15)
FEWEST_DIRECTIONS = 6


def without_excluded(ctx: Context, items: list[str], patterns: Sequence[str]) -> list[str]:
    """A pattern is held against the whole of an item, and against each name in its path."""
    for pattern in patterns:
        kept = [item for item in items if not _matches(item, pattern)]
        if len(kept) == len(items):
            ctx.warn(f"-exclude {pattern}: it matches no item")
        else:
            ctx.say(f"-exclude {pattern}: leaving out {len(items) - len(kept)} of the items")
        items = kept
    if not items:
        raise MrplugError("-exclude leaves no item")
    return items


def _matches(item: str, pattern: str) -> bool:
    names, pattern = (item, str(Path(item)), *Path(item).parts), pattern.rstrip("/")
    return any(name == pattern or fnmatchcase(name, pattern) for name in names)


def ignored_by_bids(folder: Path) -> Callable[[Path], bool]:
    """The test of a dataset's `.bidsignore`, whose patterns are those of Git."""
    path = folder / ".bidsignore"
    if not path.is_file():
        return lambda scan: False
    from pathspec import GitIgnoreSpec  # few datasets need it

    lines = read_text(path).decode(errors="surrogateescape").split("\n")
    try:
        patterns = GitIgnoreSpec.from_lines(line.strip() for line in lines)
    except ValueError as error:
        raise MrplugError(f"{path}: {error}") from error
    return lambda scan: patterns.match_file(scan.relative_to(folder))


def reason_to_skip(ctx: Context, scan: Path) -> str | None:
    """Why a `_dwi` image is no scan to fit. One that cannot be read is left to fail in its step."""
    with suppress(MrplugError), silent_context(ctx) as silent:
        if io.reading.read_image(silent.files, scan).volumes == 1:
            return "it has a single volume"
        stem = scan.with_name(placeholders(str(scan))["stem"])
        grad, fslgrad = dwi.sidecars.find_sidecars(str(stem))
        if fslgrad and not grad:
            bvalues = silent.read_numbers(fslgrad[1], column=True).values
            limit = max(dwi.faults.LOW_BVALUE, silent.settings.number("BZeroThreshold", 0))
            small = ((bvalues > OTHER_UNITS[0]) & (bvalues < OTHER_UNITS[1])).sum()
            pointed = silent.read_numbers(fslgrad[0]).values.any()
            shells = small >= FEWEST_DIRECTIONS and pointed and len(set(bvalues)) > 1
            if len(bvalues) and bvalues.max() <= limit and not shells:
                return "it has only b=0 volumes"
    return None
