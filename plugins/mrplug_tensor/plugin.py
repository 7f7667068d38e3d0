"""The entry point."""

from collections.abc import Callable

from mrplug import hookimpl
from mrplug_tensor.dwi2tensor import dwi2tensor
from mrplug_tensor.dwigradcheck import dwigradcheck
from mrplug_tensor.tensor2metric import tensor2metric
from mrplug_tensor.tensorconvert import tensorconvert


@hookimpl
def mrplug_commands() -> list[Callable[..., None]]:
    return [dwi2tensor, dwigradcheck, tensor2metric, tensorconvert]
