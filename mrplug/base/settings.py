"""MRtrix3's settings: its two files, its environment variables and `-config`."""

import math
import os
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


@dataclass(frozen=True)
class Settings:
    """Each key's text, and where it was set."""

    entries: Mapping[str, tuple[str, str]] = field(default_factory=dict)

    def updated(self, pairs: Iterable[tuple[str, str]], origin: str) -> "Settings":
        return Settings({**self.entries, **{key: (text, origin) for key, text in pairs}})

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
        for key in ("BZeroThreshold", "BValueEpsilon", "NumberOfThreads"):
            self.number(key, 0)
        for key in ("BValueScaling", "FailOnWarn", "NIfTIUseSform"):
            self.flag(key, False)

    def affecting_results(self) -> dict[str, str]:
        return {k: text for k, (text, _) in self.entries.items() if k not in ENVIRONMENT.values()}

    def _invalid(self, key: str, expected: str) -> MrplugError:
        text, origin = self.entries[key]
        return MrplugError(f'{origin}: {key} is "{text}", but must be {expected}')


def load_settings() -> Settings:
    """The system's file, overridden by the user's, overridden by the environment."""
    settings = Settings()
    system = os.environ.get("MRTRIX_CONFIGFILE") or "/etc/mrtrix.conf"
    for path in (system, os.path.expanduser("~/.mrtrix.conf")):
        if os.path.isfile(path):
            for number, line in read_lines(path):
                key, colon, text = line.partition("#")[0].partition(":")
                if colon and text.strip():
                    pair = key.strip(), text.strip().strip("\"'")
                    settings = settings.updated([pair], f"{path}, line {number}")
    for variable, key in ENVIRONMENT.items():
        if os.environ.get(variable):
            settings = settings.updated([(key, os.environ[variable])], variable)
    return settings
