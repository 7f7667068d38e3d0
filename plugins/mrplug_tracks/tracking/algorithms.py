"""The tracking methods by name.

A plugin offers them through the hook `mrplug_trackers`, as pairs of a name and either a subclass of
`Method` or, so that nothing heavy is imported, the text "module:Class". An entry point in the group
`mrplug.tracking` is such a pair too.
"""

from importlib.metadata import entry_points

from mrplug import MrplugError, plugin_offers

HOOK, GROUP = "mrplug_trackers", "mrplug.tracking"
# No plugin can take these. For any other name, a plugin may have had it before mrplug did.
RESERVED = ("ifod2", "ifod1", "sd_stream", "tensor_det", "tensor_prob", "fact")


def find_method(name: str) -> tuple[str, str | type]:
    """The name as its owner spells it, and the class or its place. Case does not matter."""
    offers, problems = plugin_offers(HOOK)
    entries = sorted(entry_points(group=GROUP), key=lambda entry: entry.value)
    offers += [(GROUP, (entry.name, entry.value)) for entry in entries]
    names, matches = [], []
    for plugin, offer in offers:
        match offer:
            case (str(known), str() | type() as method):
                names.append(known)
                if known.lower() == name.lower():
                    matches.append((plugin, (known, method)))
            case _:
                problems.append(f'plugin "{plugin}" must give {HOOK} pairs of a name and a method')
    if not matches:
        advice = f"use one of {', '.join(dict.fromkeys(names))}"
        raise MrplugError("; ".join([f'unknown algorithm "{name}"', advice, *problems]))
    gives_way = matches[0][0] == "tracks" and name.lower() not in RESERVED and len(matches) > 1
    return matches[gives_way][1]
