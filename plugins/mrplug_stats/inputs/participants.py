"""From a table of participants to a subject list, a design and contrasts that belong together."""

from __future__ import annotations

import csv
import itertools
import os
import re
from collections import Counter
from pathlib import Path
from unicodedata import normalize

import numpy as np

from mrplug import Context, MrplugError
from mrplug_stats.model.design import check_matrix

ID = "participant_id"
MISSING = {"", "n/a", "na", "nan", "#n/a", "null"}
NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d{1,2})?")


class Participants:
    """The rows of the table, under their participant_id."""

    def __init__(self, ctx: Context, path: Path) -> None:
        self._ctx, self._path = ctx, path
        lines = ctx.read_text(path).split("\n")
        top = next((k for k, line in enumerate(lines) if _key(ID) in _key(line)), None)
        separator = max("\t;,", key=lines[top or 0].count)
        try:
            table = list(csv.reader(lines[top:], delimiter=separator, skipinitialspace=True))
        except csv.Error as error:
            raise MrplugError(f"{path}: not a table ({error})") from None
        cells = [[" ".join(cell.split()) for cell in row] for row in table]
        self._heading = cells[0] if top is not None else []
        if _key(ID) not in map(_key, self._heading):
            raise MrplugError(f"{path}: it has no column named {ID}")
        self._rows: dict[str, list[str]] = {}
        for number, row in enumerate(cells[1:], (top or 0) + 2):
            if not any(row) or row[0].startswith("#"):
                continue
            if any(row[len(self._heading) :]):
                raise MrplugError(f"{path}, line {number}: it has more cells than the heading")
            row += [""] * (len(self._heading) - len(row))
            name = row[self._place(ID)]
            if not (name or self._rows or any(map(NUMBER.fullmatch, row))):
                continue  # units
            if not name or name in self._rows:
                cause = f"{name} is listed twice" if name else f"it has no {ID}"
                raise MrplugError(f"{path}, line {number}: {cause}")
            self._rows[name] = row

    def choose(self, columns: list[str], pattern: str, folder: Path | None) -> dict[str, str]:
        """The file of each participant who has values in these columns, and a file in `folder`."""
        if "{id}" not in pattern:
            raise MrplugError(f'the pattern "{pattern}" needs {{id}}, as in {{id}}.mif')
        files = {name: pattern.replace("{id}", name) for name in self._rows}
        for place in map(self._place, columns):
            lacking = [name for name in files if self._rows[name][place].lower() in MISSING]
            self._leave_out(files, lacking, f"no {self._heading[place]}")
        if folder:
            inside = Path(self._ctx.locate(folder))
            lacking = [name for name, file in files.items() if not os.path.isfile(inside / file)]
            self._leave_out(files, lacking, f"no file {pattern} in {folder}")
        if not files:
            raise MrplugError(f"{self._path}: it lists no participants")
        return files

    def write(
        self, files: dict[str, str], columns: list[str], labels: list[str], paths: tuple[Path, ...]
    ) -> None:
        """The first of the columns is tested, and those in `labels` are groups in any case."""
        groups = set(map(self._place, labels))
        places = [self._place(column) for column in columns]
        terms = [self._term(place, list(files), place in groups) for place in places]
        names = ["intercept", *(name for term in terms for name in term[0])]
        matrix = np.column_stack([np.ones(len(files)), *(term[1] for term in terms)])
        listed = ", ".join(f"{k} {name}" for k, name in enumerate(names, 1))
        check_matrix(matrix, 0, f"{self._path} (columns: {listed})")
        tests = _contrasts(self._heading[places[0]], terms[0][2], len(names))
        heading = f"# columns: {listed}"
        design = [f"{_text(row)} # {file}" for row, file in zip(matrix, files.values())]
        contrasts = [f"{_text(row)} # {meaning}" for meaning, row in tests.items()]
        for path, lines in zip(paths, (files.values(), [heading, *design], [heading, *contrasts])):
            with self._ctx.create(path) as file:
                file.write("".join(f"{line}\n" for line in lines).encode())
        self._ctx.say(f"{len(files)} subjects; the design's columns are {listed}")
        for meaning in tests:
            self._ctx.say(meaning)

    def _place(self, column: str) -> int:
        places = [k for k, name in enumerate(self._heading) if name == column]
        places = places or [k for k, name in enumerate(self._heading) if _key(name) == _key(column)]
        if len(places) != 1:
            cause = "several columns" if places else "no column"
            raise MrplugError(
                f'{self._path}: it has {cause} named "{column}"; its columns are '
                f"{', '.join(filter(None, self._heading))}"
            )
        return places[0]

    def _leave_out(self, files: dict[str, str], names: list[str], cause: str) -> None:
        if names and len(names) == len(files):
            raise MrplugError(f"{self._path}: every participant has {cause}")
        if names:
            self._ctx.warn(f"{self._path}: left out, since they have {cause}: {', '.join(names)}")
        for name in names:
            del files[name]

    def _term(
        self, place: int, names: list[str], is_label: bool
    ) -> tuple[list[str], np.ndarray, list[str]]:
        """The names and values of a column's regressors, and its groups if it has any."""
        column, cells = (
            self._heading[place],
            [normalize("NFKC", self._rows[name][place]) for name in names],
        )
        if len(set(cells)) == 1:
            raise MrplugError(f"{self._path}: {column} is {cells[0]} for everybody; leave it out")
        words = [k for k, cell in enumerate(cells) if not NUMBER.fullmatch(cell)]
        if not words and not is_label:
            if unclear := [cell for cell in cells if re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", cell)]:
                raise MrplugError(
                    f"{self._path}: the comma in {unclear[0]} ({column}) may mark decimals or "
                    "thousands; write the numbers with a decimal point alone"
                )
            values = np.array([float(cell.replace(",", ".")) for cell in cells])
            return [column], values - values.mean(), []
        if not is_label and any(re.match(r"[^\w]*\d", cell) for cell in cells):
            raise MrplugError(
                f'{self._path}: the {column} of {names[words[0]]}, "{cells[words[0]]}", is not a '
                f"number; mend it, or give -categorical {column} if the column holds groups"
            )
        levels = sorted(set(cells), key=str.casefold)
        spelling, times = Counter(x.casefold().rstrip(".") for x in levels).most_common(1)[0]
        if times > 1:
            raise MrplugError(f'{self._path}: "{spelling}" in {column} is spelled in {times} ways')
        if alone := [level for level in levels if cells.count(level) == 1]:
            self._ctx.warn(f"{self._path}: {column} is {' or '.join(alone)} for one person only")
        indicators = np.array(cells)[:, None] == np.array(levels[1:])
        return [f"{column}={level}" for level in levels[1:]], indicators, levels


def _contrasts(column: str, levels: list[str], width: int) -> dict[str, np.ndarray]:
    """Each test's meaning and weights. The tested regressors follow the intercept."""
    means = np.eye(width) * (np.arange(width) > 0)
    tests = {f"rises with {column}": means[1], f"falls with {column}": -means[1]}
    if levels:
        pairs = itertools.combinations(range(len(levels)), 2)
        ordered = [pair for low, high in pairs for pair in ((high, low), (low, high))]
        tests = {f"{levels[a]} > {levels[b]}": means[a] - means[b] for a, b in ordered}
    return {f"t{k}: {meaning}": row for k, (meaning, row) in enumerate(tests.items(), 1)}


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def _text(row: np.ndarray) -> str:
    return " ".join(f"{value + 0.0:.15g}" for value in row)
