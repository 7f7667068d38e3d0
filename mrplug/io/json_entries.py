"""Header entries, which are text, as the typed values of a JSON file such as a BIDS sidecar."""

import json
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mrplug.base.errors import MrplugError, blame
from mrplug.base.text import decoded, read_text
from mrplug.io.axis_entries import DIRECTION, DIRECTIONS
from mrplug.io.files import Files, HasFiles

# Not "007": that is a name.
NUMBER = re.compile(r"-?(0|[1-9][0-9]{0,18})(\.[0-9]+)?([eE][-+]?[0-9]+)?")
# The keys that describe a .mif file's layout, and the signs that would end a key.
NO_KEY = re.compile(r"(?is)\s*(dim|vox|layout|datatype|transform|scaling|file|)\s*|.*[:#\r\n].*")


def read_json_entries(ctx: HasFiles, path: Path) -> dict[str, str]:
    """A JSON object as header entries, whose directions are still in the file's axes.

    A list of numbers becomes one line, and any other list a line for each item.
    """
    return _read(ctx.files, path)


def _read(files: Files, path: Path) -> dict[str, str]:
    files.note_input(path)
    try:
        content = json.loads(decoded(read_text(files.locate(path))), strict=False)
        if not isinstance(content, dict):
            raise MrplugError(f'{path}: a JSON sidecar must be an object, as in {{"key": 1}}')
        texts = {key: _text(value) for key, value in content.items()}
    except json.JSONDecodeError as error:
        raise MrplugError(f"{path}, line {error.lineno}: not valid JSON: {error.msg}") from None
    except (RecursionError, ValueError):
        raise MrplugError(f"{path}: its JSON is nested too deeply, or a number is huge") from None
    if refused := [key for key in texts if NO_KEY.fullmatch(key)]:
        names = ", ".join(map(repr, refused))
        files.messages.warn(f"{path}: left out {names}, which no header key can be")
    for key in DIRECTIONS:
        if (text := texts.get(key)) and text != "variable" and not DIRECTION.fullmatch(text):
            files.messages.warn(
                f'{path}: {key} is "{text}", and not i, j or k with or without a minus after it, '
                "so it will not turn with the image's axes"
            )
    return {key: text for key, text in texts.items() if text and key not in refused}


def _text(value: Any) -> str:
    if isinstance(value, list):
        numbers = all(isinstance(item, int | float) for item in value)
        return ("," if numbers else "\n").join(map(_text, value))
    if value is None or isinstance(value, dict):
        return ""
    if isinstance(value, str):
        # JSON can spell half of a surrogate pair, which no file can hold.
        text = value.encode(errors="replace").decode()
        return text[1:-1] if re.fullmatch(r'"[^"]*"', text) else text
    return str(value).lower().removesuffix(".0")


def json_values(entries: Mapping[str, str]) -> dict[str, Any]:
    """Header entries as numbers, truth values, texts and lists of them, for a JSON file."""
    return {key: _value(text) for key, text in entries.items()}


def _value(text: str) -> Any:
    if text in ("true", "false"):
        return text == "true"
    lines = text.split("\n")
    rows = [[word.strip() for word in line.split(",")] for line in lines]
    words = [word for row in rows for word in row]
    numeric = all(NUMBER.fullmatch(word) and math.isfinite(float(word)) for word in words)
    if not numeric or len({len(row) for row in rows}) > 1:
        return lines if len(lines) > 1 else text
    kind = int if all(word.lstrip("-").isdigit() for word in words) else float
    if len(words) == 1:
        return kind(words[0])
    if len(words) in (len(rows), len(rows[0])):
        return [kind(word) for word in words]
    return [[kind(word) for word in row] for row in rows]


def _sidecar(files: Files, image: Path, setting: str) -> Path | None:
    stem, count = re.subn(r"(?i)\.nii(\.gz)?$", "", image.name)
    wanted = count and files.settings.flag(setting, False)
    return image.with_name(f"{stem}.json") if wanted else None


def loaded_beside(files: Files, image: Path) -> dict[str, str]:
    """The entries of a NIfTI image's sidecar, under the setting NIfTIAutoLoadJSON."""
    path = _sidecar(files, image, "NIfTIAutoLoadJSON")
    return _read(files, path) if path and Path(files.locate(path)).is_file() else {}


def save_beside(files: Files, image: Path, entries: Mapping[str, str]) -> None:
    """Give a NIfTI output a sidecar, under the setting NIfTIAutoSaveJSON."""
    if path := _sidecar(files, image, "NIfTIAutoSaveJSON"):
        text = json.dumps(json_values(entries), indent=4, sort_keys=True) + "\n"
        with blame(path):
            Path(files.staged(path)).write_text(text)
