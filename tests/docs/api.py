"""docs/api.md, from the public names' docstrings. Run as a module, it rewrites that page."""

import importlib
import inspect
import textwrap
from functools import cached_property
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGE = ROOT / "docs" / "api.md"
INTRODUCTION = """\
# Python reference

`nox -s docs` generates this page from the docstrings. [Python](python.md) and
[Writing a plugin](plugins.md) have examples, and describe the types of a command's parameters."""
# The members of these that the host alone uses.
INTERNAL = {"Context": "record_as note_input with_history reserve_image check_environment commit"}
INTERNAL |= {"ImageWriter": "write_slab finish", "Checkpoint": "close"}


class _Shown(str):
    __repr__ = str.__str__


def signature(function):
    def plain(parameter):
        default = parameter.default
        if default is not parameter.empty and not isinstance(default, int | float | str | None):
            default = default if isinstance(default, tuple) else _Shown("...")
        return parameter.replace(annotation=parameter.empty, default=default)

    parameters = inspect.signature(function).parameters.values()
    return str(inspect.Signature([plain(p) for p in parameters if p.name != "self"]))


def own_doc(thing):
    text = inspect.cleandoc(getattr(thing, "__doc__", None) or "")
    return "" if text.startswith(f"{getattr(thing, '__name__', '')}(") else text


def members(name, kind):
    for key, member in vars(kind).items():
        is_value = isinstance(member, property | cached_property)
        is_method = inspect.isfunction(member) or isinstance(member, classmethod | staticmethod)
        hidden = key.startswith("_") or key in INTERNAL.get(name, "").split()
        if (is_value or is_method) and not hidden and (text := own_doc(getattr(kind, key))):
            call = signature(getattr(kind, key)) if is_method else ""
            yield f"- `{key}{call}`: {textwrap.indent(text, '  ').lstrip()}"


def entries(package):
    for name in package.__all__:
        thing = getattr(package, name)
        is_own = getattr(thing, "__module__", "").startswith("mrplug")
        if is_own and (inspect.isfunction(thing) or inspect.isclass(thing)):
            has_fields = hasattr(thing, "__dataclass_fields__") or hasattr(thing, "_fields")
            call = signature(thing) if inspect.isfunction(thing) or has_fields else ""
            yield from (f"### {name}", f"`{name}{call}`" * bool(call), own_doc(thing))
            if inspect.isclass(thing):
                yield "\n".join(members(name, thing))


def packages():
    plugins = sorted(path.name for path in (ROOT / "plugins").glob("mrplug_*"))
    found = map(importlib.import_module, ["mrplug", "mrplug.maths", "mrplug.testing", *plugins])
    return [package for package in found if package.__all__]


def generate():
    links = (f"[{p.__name__}](#{p.__name__.replace('.', '')})" for p in packages())
    parts = [INTRODUCTION, textwrap.fill(f"The packages are {', '.join(links)}.", 100)]
    for package in packages():
        parts += [f"## {package.__name__}", *entries(package)]
    return "\n\n".join(filter(None, parts)) + "\n"


if __name__ == "__main__":
    PAGE.write_text(generate())
