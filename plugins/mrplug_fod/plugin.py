"""The entry point."""

from mrplug import CommandFile, commands_in, hookimpl


@hookimpl
def mrplug_commands() -> list[CommandFile]:
    return commands_in("mrplug_fod.commands", "Masks, responses and FODs")
