"""The entry point."""

from mrplug import CommandFile, commands_in, hookimpl

METHODS = {
    "iFOD2": "ifod:Ifod2",
    "iFOD1": "ifod:Ifod1",
    "SD_Stream": "sd_stream:SdStream",
    "Tensor_Det": "tensor:TensorDet",
    "Tensor_Prob": "tensor:TensorProb",
    "FACT": "fact:Fact",
    "NullDist1": "null:NullDist1",
    "NullDist2": "null:NullDist2",
    "Seedtest": "null:Seedtest",
}


@hookimpl
def mrplug_commands() -> list[CommandFile]:
    return commands_in("mrplug_tracks.commands", "Streamlines")


@hookimpl
def mrplug_trackers() -> list[tuple[str, str]]:
    return [(name, f"mrplug_tracks.tracking.methods.{place}") for name, place in METHODS.items()]
