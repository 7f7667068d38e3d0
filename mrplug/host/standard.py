"""The options that every command takes."""

from dataclasses import dataclass
from typing import Annotated, Literal

from mrplug.base.messages import Level, default_level
from mrplug.host.parameters import Option

STANDARD = "Standard options"


@dataclass(frozen=True)
class StandardOptions:
    info: Annotated[bool, Option("Say more about what is being done.", group=STANDARD)] = False
    quiet: Annotated[bool, Option("Print errors and nothing else.", group=STANDARD)] = False
    debug: Annotated[bool, Option("Print details, and tracebacks.", group=STANDARD)] = False
    force: Annotated[bool, Option("Replace outputs that exist.", group=STANDARD)] = False
    nthreads: Annotated[
        int | None,
        Option(
            "Use at most this many cores; 0 means one. Default: all.",
            min=0,
            max=1 << 20,
            group=STANDARD,
        ),
    ] = None
    config: Annotated[
        list[tuple[str, str]] | None,
        Option("Change a setting for this run.", metavar="KEY VALUE", group=STANDARD),
    ] = None
    failonwarn: Annotated[bool, Option("Treat a warning as an error.", group=STANDARD)] = False
    device: Annotated[
        Literal["auto", "cpu", "gpu", "tpu"] | None,
        Option("Where kernels run. Default: auto, an accelerator if JAX has one.", group=STANDARD),
    ] = None
    help: Annotated[bool, Option("Print this help and stop.", group=STANDARD)] = False
    version: Annotated[bool, Option("Print the version and stop.", group=STANDARD)] = False

    def level(self, inherited: Level | None) -> Level:
        if self.quiet:
            return Level.QUIET
        if self.debug or self.info:
            return Level.DEBUG if self.debug else Level.INFO
        return default_level() if inherited is None else inherited
