"""docs/commands.md, from the commands' declarations. Run as a module, it rewrites that page."""

import re
import textwrap
from pathlib import Path

from mrplug.host import help
from mrplug.host.registry import installed
from mrplug.host.standard import STANDARD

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


def entry(command, level):
    parts = [f"{level} {command.name}", escaped(command.summary), f"    {help.usage(command)}"]
    sections = {} if hasattr(command, "algorithms") else help.sections(command)
    parts += [table(title, rows) for title, rows in sections.items() if title != STANDARD]
    return parts + [paragraph(text) for text in command.description.split("\n\n") if text]


def generate():
    commands = [command for _, command in sorted(installed().commands.items())]
    groups = {}
    for name, listing in sorted(installed().listings.items(), key=lambda p: (p[1].heading, p[0])):
        row = f"| [{name}](#{name}) | {escaped(listing.summary)} |"
        groups.setdefault(listing.heading, [f"| {listing.heading} | |", "|---|---|"]).append(row)
    parts = [INTRODUCTION, *map("\n".join, groups.values())]
    parts += [f"## {STANDARD}", table("Every command takes", help.sections(commands[0])[STANDARD])]
    for command in commands:
        parts += entry(command, "##")
        for algorithm in getattr(command, "algorithms", {}).values():
            parts += entry(algorithm, "###")
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(generate())
