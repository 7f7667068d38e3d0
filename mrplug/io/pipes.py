"""MRtrix3's pipes: the name of a temporary `.mif` file travels from one command to the next."""

import os
import secrets
import sys
import tempfile
from collections.abc import Callable, Container
from contextlib import suppress

from mrplug.base.errors import MrplugError, blame
from mrplug.base.settings import Configuration


class Pipes:
    """The temporary images that one run takes over, and those it hands on."""

    def __init__(self, settings: Configuration) -> None:
        self._settings = settings
        self._prefix = settings.text("TmpFilePrefix", "mrtrix-tmp-")
        self._received: list[str] = []
        self._created: list[str] = []
        self._keeps, self._last = False, ""

    def receive(self, name: str) -> str:
        """The file behind an input image's name, noted for removal if it is a pipe's."""
        if name == "-":
            if not sys.stdin or sys.stdin.isatty():
                raise MrplugError('the input image "-" must come from a pipe, not a terminal')
            # As in MRtrix3, `mrcalc - - -multiply` reads one piped image twice.
            name = self._last = sys.stdin.readline().rstrip("\r\n") or self._last
            if not name:
                raise MrplugError(
                    "no image name came through the pipe; did the command before fail?"
                )
            if not name.isprintable() and not os.path.lexists(name.replace("\0", "")):
                raise MrplugError("a pipe must carry the name of an image, not its contents")
        base = os.path.basename(name)
        if self._prefix and base.startswith(self._prefix) and base.endswith(".mif"):
            self._received.append(name)
        return name

    def keep(self) -> None:
        """Leave the images that this run receives for another command to read."""
        self._keeps = True

    def create(self, to_terminal: bool) -> str:
        """A new private file for an output image named `-`."""
        if to_terminal:
            raise MrplugError('the output image "-" must go into a pipe, not to a terminal')
        folder = self._settings.text("TmpFileDir", "") or tempfile.gettempdir()
        letters = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789"
        with blame(folder):
            while True:
                tag = "".join(secrets.choice(letters) for _ in range(6))
                name = os.path.abspath(os.path.join(folder, f"{self._prefix}{tag}.mif"))
                with suppress(FileExistsError):
                    os.close(os.open(name, os.O_CREAT | os.O_EXCL | os.O_WRONLY, 0o600))
                    self._created.append(name)
                    return name

    def owns(self, name: str) -> bool:
        return name in self._created

    def send(self, announce: Callable[[str], None]) -> list[str]:
        for name in self._created:
            if not os.path.getsize(name):
                raise MrplugError('the command wrote no image for the pipe "-"')
            announce(name)
        sent, self._created = self._created, []
        return sent

    def close(self, keep: Container[str]) -> None:
        preserve = os.environ.get("MRTRIX_PRESERVE_TMPFILE", "").lower()
        received = (
            self._received if preserve in ("", "0", "no", "false") and not self._keeps else []
        )
        for name in self._created + received:
            if os.path.realpath(name) not in keep:
                with suppress(OSError):
                    os.unlink(name)
