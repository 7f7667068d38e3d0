"""The options that MRtrix3 gives to those of its commands that are Python scripts."""

from dataclasses import dataclass
from typing import Annotated

from mrplug import Context, Option

GROUP = "Accepted for MRtrix3's sake"


@dataclass(frozen=True)
class ScriptOptions:
    nocleanup: Annotated[
        bool, Option("No effect: there are no intermediate files to keep.", group=GROUP)
    ] = False
    scratch: Annotated[
        str | None, Option("No effect: no scratch folder is made.", metavar="FOLDER", group=GROUP)
    ] = None
    resume: Annotated[
        tuple[str, str] | None,
        Option(
            "No effect: the work is done from the start.",
            metavar="FOLDER FILE",
            group=GROUP,
            name="continue",
        ),
    ] = None

    def explain(self, ctx: Context) -> None:
        """Tell a user who expects a scratch folder that there is none."""
        if self.nocleanup:
            ctx.say("-nocleanup: there is no scratch folder to keep; -info reports each stage")
        if self.resume:
            ctx.say(f"-continue: {self.resume[0]} is not read, and the work is done from the start")
