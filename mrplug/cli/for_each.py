"""`mrplug for_each`."""

from typing import Annotated

from mrplug import cli
from mrplug.host.context import Context
from mrplug.host.declarations import command
from mrplug.host.options import ScriptOptions
from mrplug.host.parameters import Option


@command(separator=":")
def for_each(
    ctx: Context,
    inputs: Annotated[list[str], "The words, usually files or folders, to run the command for."],
    command: Annotated[list[str], "The command line, with IN, NAME, PRE or UNI in it."],
    *,
    exclude: Annotated[
        list[str] | None,
        Option(
            "Leave out this input, or those that this regular expression finds.", metavar="TEXT"
        ),
    ] = None,
    test: Annotated[bool, "Print the command lines, and run none."] = False,
    script: ScriptOptions,
) -> None:
    """Run one command line for each of several inputs.

    IN stands for the input, NAME for its last part, PRE for that part without its extension, and
    UNI for what is left of the input without the start and the end that all inputs share. Each
    stays one word, whatever it holds. Quote ";", "|", "&&" and ">" so that they become part of the
    command line.

    The commands run one after another, or as many at once as -nthreads says. Those of mrplug run
    on one warm process, as under exec. A failure does not stop the others; each is reported at the
    end, and the exit status is then 1.

    Examples:
      mrplug for_each -test dwi.mif mask.mif : mrconvert IN PRE_copy.nii.gz ";" true
    """
    script.explain(ctx)
    lines = cli.loop.command_lines(ctx, inputs, command, exclude or ())
    if test:
        for _, line in lines:
            ctx.print(line)
    else:
        cli.loop.run_all(ctx, lines)
