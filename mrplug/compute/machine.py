"""What a run lends to its kernels."""

from dataclasses import dataclass

from mrplug.base.messages import Messages
from mrplug.base.workers import Workers


@dataclass
class Machine:
    """`device` is as the option `-device`; `device_slot` picks one, for one of several workers."""

    workers: Workers
    messages: Messages
    device: str
    device_slot: int | None
    _announced: bool = False

    def announce_compiling(self) -> None:
        if not self._announced:
            self._announced = True
            self.messages.say("compiling for this machine and this kind of data; this happens once")
