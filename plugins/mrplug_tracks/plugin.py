"""The entry point."""

from mrplug import CommandFile, TractogramFormat, commands_in, hookimpl
from mrplug_tracks import conversion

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
def mrplug_tractogram_formats() -> list[TractogramFormat]:
    return [
        TractogramFormat(
            (".vtk",),
            lambda ctx, path: conversion.vtk.read(ctx, path),
            lambda ctx, tracks, path: conversion.vtk.write(ctx, tracks, path),
        )
    ]


@hookimpl
def mrplug_trackers() -> list[tuple[str, str]]:
    return [(name, f"mrplug_tracks.tracking.methods.{place}") for name, place in METHODS.items()]
