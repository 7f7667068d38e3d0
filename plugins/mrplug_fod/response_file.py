"""Response files: a row of zonal coefficients (l = 0, 2, 4, ...) for each shell, by rising b."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from mrplug import Context, MrplugError, Rows, Shell

# How far a response's b-value may lie from its shell's: in s/mm^2, or as a share of it.
BVALUE_SLACK = 80.0
BVALUE_SHARE = 0.05
_ONE_NUMBER = re.compile(r"(?:[1-9]\d{0,2}(?:[^\S\t]\d{3})+|\d+)(?:[.,]\d+)?(?:[eE][+-]?\d+)?")
_THOUSANDS = re.compile(r"[1-9]\d{0,2},\d{3}")


@dataclass(frozen=True, eq=False)
class Response:
    """`rows` is (shells, degrees). `bvalues` are those that the file names, if it does."""

    name: str
    rows: np.ndarray
    bvalues: tuple[float, ...] | None = None

    @classmethod
    def from_array(cls, rows: ArrayLike, name: str = "the response") -> "Response":
        table = np.atleast_2d(np.asarray(rows, float))
        if table.ndim != 2 or not table.size or not np.isfinite(table).all():
            raise MrplugError(
                f"{name} must be a table of finite numbers, with a row for each shell"
            )
        return cls(name, table)

    @property
    def lmax(self) -> int:
        """The highest degree that is not zero in every row."""
        return 2 * int(np.flatnonzero(self.rows.any(axis=0)).max(initial=0))

    def check(self, shells: Sequence[Shell], scan: str) -> None:
        """Refuse a response that cannot be the signal of a tissue in these shells of a scan."""
        listed = ", ".join(f"{shell.bvalue:.0f}" for shell in shells)
        named = ", ".join(f"{bvalue:.0f}" for bvalue in self.bvalues or ())
        if len(self.rows) != len(shells):
            raise MrplugError(
                f"{self.name} has {_counted(len(self.rows), 'row')}{f' (b={named})' * bool(named)}"
                f", but {scan} has {_counted(len(shells), 'shell')} in use (b={listed}); a "
                "response needs a row for each shell, so estimate it with the same -shells"
            )
        for bvalue, shell in zip(self.bvalues or (), shells):
            if abs(bvalue - shell.bvalue) > max(BVALUE_SLACK, BVALUE_SHARE * shell.bvalue):
                raise MrplugError(
                    f"{self.name} is a response for b={named}, but {scan} is used at b={listed}; "
                    "estimate the response from scans with these b-values, or choose with -shells"
                )
        if not (self.rows[:, 0] > 0).any():
            raise MrplugError(
                f"{self.name}: not a response, whose first column is a tissue's mean signal and "
                "must be positive"
            )


def read_response(ctx: Context, path: Path) -> Response:
    """A response file: a row of zonal coefficients for each shell, and any b-values it names."""
    numbers = ctx.read_numbers(path)
    numbers.refuse(~(abs(numbers.values) < 1e100), "is not a usable number")
    rows, bvalues = _table(ctx, path, numbers), _named_bvalues(numbers.comments)
    if bvalues and len(bvalues) != len(rows):
        raise MrplugError(
            f'{path}: its "# Shells:" line names {_counted(len(bvalues), "b-value")}, but it has '
            f"{_counted(len(rows), 'row')}; correct or remove that line"
        )
    return Response(str(path), rows, bvalues)


def write_response(
    ctx: Context, path: Path, rows: ArrayLike, bvalues: Sequence[float] | None = None
) -> None:
    """Write `rows` (shells, degrees), under the b-values if they are known."""
    lines = [f"# Shells: {','.join(f'{b:.0f}' for b in bvalues)}"] if bvalues is not None else []
    lines.append(f"# command_history: {ctx.history}")
    lines += [" ".join(f"{value + 0.0:.15g}" for value in row) for row in np.atleast_2d(rows)]
    with ctx.create(path) as file:
        file.write("".join(f"{line}\n" for line in lines).encode(errors="backslashreplace"))


def _table(ctx: Context, path: Path, numbers: Rows) -> np.ndarray:
    """The rows, of which each may be one number that a comma or a space has split.

    Its parts could also be two coefficients, but no tissue's l = 2 term is positive.
    """
    lines = ctx.read_text(path).split("\n")
    cells = [lines[line - 1].partition("#")[0].strip().strip("\"';") for line in numbers.lines]
    if len(numbers.values) > len(numbers) and all(map(_ONE_NUMBER.fullmatch, cells)):
        commas = [cell for cell in cells if "," in cell]
        if commas and ("." in "".join(cells) or all(map(_THOUSANDS.fullmatch, commas))):
            raise MrplugError(
                f"{path}: in {commas[0]} the comma may mark decimals, thousands or a new column; "
                "use a decimal point, no thousands separator, and spaces between columns"
            )
        return np.array([[float(re.sub(r"\s", "", cell).replace(",", "."))] for cell in cells])
    for line, start, stop in zip(numbers.lines, numbers.starts, numbers.starts[1:]):
        mean, second = np.append(numbers.values[start:stop], 0)[:2]
        if mean in range(1, 1000) and second > math.sqrt(5) * mean:
            raise MrplugError(
                f"{path}, line {line}: {mean:g} and {second:g} cannot be the first coefficients of "
                "a signal; if they are one number, remove the separator of its thousands"
            )
    return numbers.table()


def _named_bvalues(comments: Sequence[str]) -> tuple[float, ...] | None:
    for comment in comments:
        if listed := re.fullmatch(r"""(?i)shells\s*:([-+\d\s.e,;"']*)""", comment):
            found = re.findall(r"(?i)\d+\.?\d*(?:e[-+]?\d+)?", listed[1])
            return tuple(map(float, found)) or None
    return None


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"
