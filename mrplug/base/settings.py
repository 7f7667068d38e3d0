"""MRtrix3's settings: its two files, its environment variables and `-config`."""

import difflib
import math
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from mrplug.base.errors import MrplugError
from mrplug.base.text import read_lines
from mrplug.base.values import parse_bool

ENVIRONMENT = {
    "MRTRIX_NTHREADS": "NumberOfThreads",
    "MRTRIX_TMPFILE_DIR": "TmpFileDir",
    "MRTRIX_TMPFILE_PREFIX": "TmpFilePrefix",
}
NUMBERS = ("BZeroThreshold", "BValueEpsilon", "NumberOfThreads")
FLAGS: tuple[str, ...] = (
    "AnalyseLeftToRight",
    "BValueScaling",
    "FailOnWarn",
    "NIfTIUseSform",
    "RealignTransform",
)
FLAGS += ("NIfTIAlwaysUseVer2", "NIfTIAutoLoadJSON", "NIfTIAutoSaveJSON")
KNOWN = (*NUMBERS, *FLAGS, "TmpFileDir", "TmpFilePrefix")
NEAR_MISS = 0.84  # MRtrix3's other keys are all less like these


@dataclass(frozen=True)
class Configuration:
    """Each key's text, and where it was set. `problems` says what was ignored, and why."""

    entries: Mapping[str, tuple[str, str]] = field(default_factory=dict)
    problems: tuple[str, ...] = ()

    def updated(self, pairs: Iterable[tuple[str, str]], origin: str) -> "Configuration":
        """A senseless value is ignored with a warning, unless it was typed for this very run."""
        entries, problems = dict(self.entries), list(self.problems)
        for key, text in pairs:
            if key == "NumberOfThreads" and re.fullmatch(r"\s*-\d+\s*", text):
                entries.pop(key, None)  # as many as there are
                continue
            try:
                if origin != "-config":
                    Configuration({key: (text, origin)}).check()
                entries[key] = text, origin
            except MrplugError as error:
                problems.append(f"{error}; it is ignored")
            if meant := _near_miss(key):
                problems.append(f'{origin}: there is no setting "{key}"; did you mean {meant}?')
        return Configuration(entries, tuple(problems))

    def text(self, key: str, default: str) -> str:
        return self.entries[key][0] if key in self.entries else default

    def number(self, key: str, default: float) -> float:
        """A setting that is finite and not negative."""
        try:
            value = float(self.text(key, str(default)).replace(",", "."))
        except ValueError:
            value = math.nan
        if not 0 <= value < math.inf:
            raise self._invalid(key, "a number that is not negative")
        return value

    def flag(self, key: str, default: bool) -> bool:
        try:
            return parse_bool(self.text(key, str(default)))
        except ValueError:
            raise self._invalid(key, "yes/no, true/false or 1/0") from None

    def check(self) -> None:
        """Refuse a wrong value of any key that the host reads, without waiting for its use."""
        for key in NUMBERS:
            self.number(key, 0)
        for key in FLAGS:
            self.flag(key, False)

    def affecting_results(self) -> dict[str, str]:
        return {k: text for k, (text, _) in self.entries.items() if k not in ENVIRONMENT.values()}

    def _invalid(self, key: str, expected: str) -> MrplugError:
        text, origin = self.entries[key]
        return MrplugError(f'{origin}: {key} is "{text}", but must be {expected}')


def _near_miss(key: str) -> str | None:
    known = {name.lower(): name for name in KNOWN}
    near = key not in KNOWN and difflib.get_close_matches(key.lower(), known, 1, NEAR_MISS)
    return known[near[0]] if near else None


def load_settings() -> Configuration:
    """The system's file, overridden by the user's, overridden by the environment."""
    settings = Configuration()
    system = os.environ.get("MRTRIX_CONFIGFILE") or "/etc/mrtrix.conf"
    for path in filter(os.path.isfile, (system, os.path.expanduser("~/.mrtrix.conf"))):
        try:
            lines = list(read_lines(path))
        except MrplugError as error:
            problem = f"{error}; its settings are ignored"
            settings, lines = Configuration(settings.entries, (*settings.problems, problem)), []
        for number, line in lines:
            key, colon, text = line.partition("#")[0].partition(":")
            if colon and text.strip():
                pair = key.strip(), text.strip().strip("\"'")
                settings = settings.updated([pair], f"{path}, line {number}")
    for variable, key in ENVIRONMENT.items():
        if os.environ.get(variable):
            settings = settings.updated([(key, os.environ[variable])], variable)
    return settings
