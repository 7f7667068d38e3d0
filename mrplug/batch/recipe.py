"""The text of a recipe, as lines whose placeholders are still to be filled."""

import os
import re
import shlex
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from mrplug.base.errors import MrplugError
from mrplug.base.text import read_lines
from mrplug.host.registry import installed
from mrplug.host.studies import Recipe

MARKED = re.compile(r"(-[^=]*=)?(in|out):(.+)|(reads|writes):(.+)", re.S)
NAME = re.compile(r"[A-Za-z0-9_]+")


@dataclass(frozen=True)
class Word:
    """`mark` is what the step does with the file `text`, and `lead` stands before that
    name, as in `--mask=`. A word that `repeats` is given once for each item of a group."""

    text: str
    mark: str = ""
    lead: str = ""
    repeats: bool = False


@dataclass(frozen=True)
class Line:
    """A step, or the value of the placeholder that it `defines`.

    `conditions` are placeholders, each with whether the item must have it or lack it.
    """

    origin: str
    words: tuple[Word, ...]
    conditions: tuple[tuple[str, bool], ...] = ()
    over_all: bool = False
    outside: bool = False
    defines: str | None = None


def named_recipe(name: str) -> Recipe:
    offered = installed().recipes
    if name not in offered:
        raise MrplugError(f"{name}: no such recipe; the installed ones are {', '.join(offered)}")
    return offered[name]


def read_recipe(given: list[str] | None, recipe: Path | None) -> list[Line]:
    texts: list[tuple[str, str]] = []
    for number, text in _numbered(recipe) if recipe else ():
        text = _without_comment(text).rstrip(",; \t")
        if texts and texts[-1][1].endswith("\\"):
            texts[-1] = texts[-1][0], f"{texts[-1][1][:-1]} {text}"
        else:
            texts.append((f"{recipe}, line {number}", text))
    texts = [(origin, text) for origin, text in texts if text]
    texts += [(f'-run "{text}"', _without_comment(text).rstrip("; ")) for text in given or ()]
    lines = [_line(origin, _split(origin, text)) for origin, text in texts]
    if all(line.defines for line in lines):
        raise MrplugError("no steps: give -run STEP, or -recipe with a name or a file")
    return lines


def _numbered(recipe: Path) -> Iterable[tuple[int, str]]:
    """A file goes before an installed recipe of its name; a folder does not."""
    is_file = os.path.lexists(recipe) and not recipe.is_dir()
    if is_file or not NAME.fullmatch(str(recipe).replace("-", "")):
        return read_lines(recipe)
    lines = enumerate(map(str.strip, named_recipe(str(recipe)).text.split("\n")), 1)
    return [(number, line) for number, line in lines if line and not line.startswith("#")]


def _without_comment(line: str) -> str:
    """As in a shell, "#" starts a comment only at the start of a word."""
    code = re.match(r"""(?:\\.|'[^']*'|"(?:\\.|[^"\\])*"|(?<=\S)#|[^#])*""", line, re.S)
    return code[0] if code else line


def _split(origin: str, text: str) -> list[str]:
    try:
        words = shlex.split(text)
    except ValueError as error:
        raise MrplugError(f"{origin}: {str(error).lower()}") from error
    if words and "\xa0" in words[0]:  # pasted from a web page
        return _split(origin, text.replace("\xa0", " "))
    return _split(origin, words[0]) if len(words) == 1 and " " in words[0] else words


def _line(origin: str, words: list[str]) -> Line:
    conditions, labels = [], set()
    while words[:1] in (["if"], ["all:"], ["outside:"]):
        first = words.pop(0)
        if first != "if":
            labels.add(first)
            continue
        wanted = words[:1] != ["not"]
        name, *words = words[not wanted :] or [""]
        if not (name.endswith(":") and NAME.fullmatch(name[:-1])):
            raise MrplugError(f'{origin}: a condition reads "if NAME:" or "if not NAME:"')
        conditions.append((name[:-1], wanted))
    if words[:1] == ["let"]:
        if labels or len(words) != 4 or words[2] != "=" or not NAME.fullmatch(words[1]):
            raise MrplugError(f'{origin}: a definition reads "let NAME = WORD"')
        value = Word(os.path.expanduser(words[3]))
        return Line(origin, (value,), tuple(conditions), defines=words[1])
    over_all, outside = "all:" in labels, "outside:" in labels
    words = words[words[:1] == ["mrplug"] and not outside :]
    if not words:
        raise MrplugError(f"{origin}: no command given")
    if words[0] == "batch" or {"|", ">", "&&"} & set(words):
        raise MrplugError(f"{origin}: a step is one command, with no shell and no nested batch")
    marked = tuple(_word(word, over_all, outside) for word in words)
    printed = [word for word in marked if word.mark == "stdout"]
    if len(printed) > 1 or any(word.repeats or not word.text for word in printed):
        raise MrplugError(f"{origin}: a step's standard output goes to one file, as in stdout:FILE")
    return Line(origin, marked, tuple(conditions), over_all, outside)


def _word(text: str, over_all: bool, outside: bool) -> Word:
    repeats = over_all and text.endswith("...")
    text, mark, lead = text.removesuffix("..." * repeats), "", ""
    if outside and (match := MARKED.fullmatch(text)):
        text, mark, lead = match[3] or match[5], match[2] or match[4], match[1] or ""
    elif text.startswith("stdout:"):
        text, mark = text.removeprefix("stdout:"), "stdout"
    # The step is quoted, so no shell has expanded a leading ~.
    return Word(os.path.expanduser(text), mark, lead, repeats)
