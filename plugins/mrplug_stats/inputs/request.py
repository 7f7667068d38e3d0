"""Reading and checking all that describes a test, before any of the data."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mrplug import Context, MrplugError, Rows
from mrplug_stats.analysis import SHUFFLES, Protocol
from mrplug_stats.inputs.subjects import read_list
from mrplug_stats.model import design as designs
from mrplug_stats.options import ModelOptions, ShuffleOptions, StationarityOptions
from mrplug_stats.shuffles import Exchange, check_whole_blocks, checked_orders


@dataclass(frozen=True)
class AnalysisRequest:
    """A command line's files and options."""

    subjects: Path
    design: Path
    contrast: Path
    model: ModelOptions
    shuffling: ShuffleOptions
    stationarity: StationarityOptions | None = None

    def read(self, ctx: Context, folder: Path | None = None) -> tuple[list[list[Path]], Protocol]:
        """The files of the subjects and of each added column, and how to test them."""
        files = read_list(ctx, self.subjects, folder)
        name, times = Counter(files).most_common(1)[0]
        if times > 1:
            ctx.warn(f"{self.subjects}: it lists {name} {times} times")
        lists = [files]
        for path in self.model.column or ():
            lists.append(read_list(ctx, path, folder))
            if len(lists[-1]) != len(files):
                raise MrplugError(
                    f"{path}: it lists {len(lists[-1])} files, but {self.subjects} has {len(files)}"
                )
        design = self._read_design(ctx, files)
        return lists, self._read_protocol(ctx, design, files)

    def _read_design(self, ctx: Context, files: list[Path]) -> designs.Design:
        rows, added = _read(ctx, self.design), len(self.model.column or ())
        matrix = rows.table()
        if len(matrix) != len(files):
            raise MrplugError(
                f"{self.design}: the design has {len(matrix)} rows, but {self.subjects} lists "
                f"{len(files)} subjects"
            )
        _check_order(ctx, self.design, rows, files)
        designs.check_matrix(matrix, added, str(self.design))
        weights = _read(ctx, self.contrast)
        contrasts = _as_rows(weights.table(), matrix.shape[1] + added)
        named = weights.names[: len(rows.names)]
        if sorted(set(named)) == sorted(rows.names):
            contrasts[:, : len(named)] = contrasts[:, [named.index(name) for name in rows.names]]
        tests = designs.t_tests(contrasts, matrix.shape[1], added, str(self.contrast))
        if path := self.model.ftests:
            choices = _as_rows(_read(ctx, path).table(), len(contrasts))
            tests = tests * (not self.model.fonly) + designs.f_tests(choices, contrasts, str(path))
        groups = np.zeros(len(files), int)
        if path := self.model.variance:
            groups = designs.variance_groups(_labels(ctx, path, files), len(files), str(path))
            if not groups.any():
                ctx.warn(f"{path}: all subjects are in one variance group, so it has no effect")
        return designs.Design(matrix, tuple(tests), groups)

    def _read_protocol(self, ctx: Context, design: designs.Design, files: list[Path]) -> Protocol:
        given, extra = self.shuffling, self.stationarity or StationarityOptions()
        blocks = np.zeros(len(files), int)
        if path := given.exchange_within or given.exchange_whole:
            blocks = designs.number_groups(_labels(ctx, path, files), len(files), str(path))
            if given.exchange_whole:
                check_whole_blocks(blocks, str(path))
        moves = given.errors != "ise", given.errors != "ee"
        exchange = Exchange(blocks, bool(given.exchange_whole), *moves)
        shuffles = empirical = None
        if not given.notest:
            shuffles = _shuffles(ctx, exchange, given.nshuffles, given.permutations)
        wanted = extra.nshuffles_nonstationarity, extra.permutations_nonstationarity
        if extra.nonstationarity:
            empirical = _shuffles(ctx, exchange, *wanted)
        elif extra != StationarityOptions():
            ctx.warn(
                "the options that end in _nonstationarity need -nonstationarity to take effect"
            )
        skew = extra.skew_nonstationarity
        return Protocol(design, exchange, shuffles, given.strong, empirical, skew)


def _read(ctx: Context, path: Path, *, column: bool = False) -> Rows:
    rows = ctx.read_numbers(path, column=column, pick=lambda names: [])
    rows.refuse(~(abs(rows.values) < 1e100), "is not a usable number")
    return rows


def _as_rows(table: np.ndarray, width: int) -> np.ndarray:
    """A single row may have been saved as a column."""
    return table.T if table.shape == (width, 1) else table


def _labels(ctx: Context, path: Path, files: list[Path]) -> np.ndarray:
    rows = _read(ctx, path, column=True)
    table = rows.table()
    if min(table.shape) > 1:
        raise MrplugError(f"{path}: expected one label for each subject, in a row or a column")
    rows.refuse(rows.values % 1 != 0, "is not a whole number")
    _check_order(ctx, path, rows, files)
    return rows.values


def _shuffles(
    ctx: Context, exchange: Exchange, count: int | None, path: Path | None
) -> int | np.ndarray:
    if not path:
        return count or SHUFFLES
    if not exchange.permute:
        raise MrplugError(f"{path}: -errors ise flips signs, and uses no relabellings")
    return checked_orders(_read(ctx, path).table().T, len(exchange.blocks), str(path))


def _check_order(ctx: Context, path: Path, rows: Rows, files: list[Path]) -> None:
    """If every row names one of the subjects, in a cell or a comment, it must be the right one."""
    if len(rows) != len(files):
        return
    owners: dict[str, set[int]] = {}
    for k, file in enumerate(files):
        stem = file.name.split(".")[0]
        for word in {*file.parts, stem, *stem.split("_")}:
            if re.search(r"[a-df-zA-DF-Z]", word):
                owners.setdefault(word, set()).add(k)
    lines = ctx.read_text(path).split("\n")
    named = []
    for number in rows.lines:
        words = re.split(r"[\s,;\"'#/]+", lines[number - 1])
        named.append({k for word in words if len(owners.get(word, ())) == 1 for k in owners[word]})
    for k, found in enumerate(named if all(named) else ()):
        if k not in found:
            raise MrplugError(
                f"{path}, line {rows.lines[k]}: this row is for {files[min(found)].name}, but "
                f"subject {k + 1} in the list is {files[k].name}; put both in one order"
            )
