"""docs/commands.md, from the commands' declarations. Run as a module, it rewrites that page."""

import re
import textwrap
from pathlib import Path

from mrplug.cli import help
from mrplug.options import STANDARD
from mrplug.registry import installed

PAGE = Path(__file__).parents[2] / "docs" / "commands.md"
INTRODUCTION = """\
# Command reference

`nox -s docs` generates this page from the commands; `mrplug COMMAND -help` prints the same text.
[Formats and conventions](formats.md) has the syntax of options, the settings and pipes."""


def escaped(text):
    return re.sub(r"([|<*\\]|(?<!\w)_|_(?!\w))", r"\\\1", " ".join(text.split()))


def table(title, rows):
    terms = [term.replace("|", r"\|") for term, _ in rows]
    lines = [f"| `{term}` | {escaped(text)} |" for term, (_, text) in zip(terms, rows)]
    return "\n".join([f"| {title} | |", "|---|---|", *lines])


def paragraph(text):
    title, _, body = text.partition(":\n  ")
    if not body:
        return textwrap.fill(escaped(text), 100, break_on_hyphens=False)
    body = textwrap.dedent(f"  {body}")
    if title == "References":
        return "\n".join([f"{title}:\n", *(f"- {line}" for line in body.splitlines())])
    return f"{title}:\n\n```{'sh' if title == 'Examples' else 'text'}\n{body}\n```"


def generate():
    commands = [command for _, command in sorted(installed().commands.items())]
    index = [f"| [{c.name}](#{c.name}) | {escaped(c.summary)} |" for c in commands]
    parts = [INTRODUCTION, "\n".join(["| Command | |", "|---|---|", *index])]
    parts += [f"## {STANDARD}", table("Every command takes", help.sections(commands[0])[STANDARD])]
    for command in commands:
        parts += [f"## {command.name}", escaped(command.summary), f"    {help.usage(command)}"]
        sections = help.sections(command).items()
        parts += [table(title, rows) for title, rows in sections if title != STANDARD]
        parts += map(paragraph, filter(None, command.description.split("\n\n")))
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(generate())
