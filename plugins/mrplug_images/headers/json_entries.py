"""Header entries, which are text, as the typed values of a JSON file such as a BIDS sidecar."""

import json
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mrplug import Context, MrplugError

# Not "007": that is a name.
NUMBER = re.compile(r"-?(0|[1-9][0-9]{0,18})(\.[0-9]+)?([eE][-+]?[0-9]+)?")
# The keys that describe a .mif file's layout, and the signs that would end a key.
NO_KEY = re.compile(r"(?is)\s*(dim|vox|layout|datatype|transform|scaling|file|)\s*|.*[:#\r\n].*")


def read_entries(ctx: Context, path: Path) -> dict[str, str]:
    """A list of numbers becomes one line, and any other list a line for each item."""
    try:
        content = json.loads(ctx.read_text(path), strict=False)
        if not isinstance(content, dict):
            raise MrplugError(f'{path}: a JSON sidecar must be an object, as in {{"key": 1}}')
        texts = {key: _text(value) for key, value in content.items()}
    except json.JSONDecodeError as error:
        raise MrplugError(f"{path}, line {error.lineno}: not valid JSON: {error.msg}") from None
    except (RecursionError, ValueError):
        raise MrplugError(f"{path}: its JSON is nested too deeply, or a number is huge") from None
    if refused := [key for key in texts if NO_KEY.fullmatch(key)]:
        ctx.warn(f"{path}: left out {', '.join(map(repr, refused))}, which no header key can be")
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


def typed(entries: Mapping[str, str]) -> dict[str, Any]:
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


def write_json(ctx: Context, path: Path, content: Mapping[str, Any]) -> None:
    text = json.dumps(content, indent=4, sort_keys=True, ensure_ascii=False) + "\n"
    with ctx.create(path) as file:
        file.write(text.encode(errors="replace"))
