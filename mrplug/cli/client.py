"""A call's side of `mrplug exec`: having the warm process run it, and being counted.

The shims of `exec` run this file as a script, in a Python without site packages. Every call pays
for its imports, so it has none of mrplug's, and takes the bare `_socket` and `_signal`.
"""

import _signal  # type: ignore[import-not-found]
import _socket
import fcntl
import marshal
import os
import sys
import time

FOLDER = "MRPLUG_EXEC_FOLDER"
HANDED_OVER = "MRPLUG_HANDED_OVER"
SHIM = "--shim"
WARM_SOCKET, TALLY_SOCKET = ".warm", ".tally"
WARM, COLD, MRTRIX = "warm", "cold", "MRtrix3"
PASSED_ON = ("SIGHUP", "SIGINT", "SIGQUIT", "SIGTERM", "SIGUSR1", "SIGUSR2", "SIGALRM", "SIGXCPU")


def _first_environment() -> dict[bytes, bytes]:
    """As the process got it: Python adds LC_CTYPE in the C locale, and mrplug adds more."""
    try:
        with open("/proc/self/environ", "rb") as file:
            pairs = [entry.partition(b"=") for entry in file.read().split(b"\0")]
        return {name: text for name, equals, text in reversed(pairs) if name and equals}
    except OSError:
        return dict(os.environb)


ENVIRONMENT = _first_environment()


def installation() -> tuple[str, str, str]:
    """What a call and the warm process must share, whatever their environments say."""
    return os.path.dirname(sys.executable), __file__, sys.getfilesystemencoding()


def peer(link: _socket.socket) -> int | None:
    """The process at the other end of a socket, if it belongs to this user."""
    if not hasattr(_socket, "SO_PEERCRED"):
        return None
    credentials = link.getsockopt(_socket.SOL_SOCKET, _socket.SO_PEERCRED, 12)
    pid, user, _ = memoryview(credentials).cast("I")
    return pid if user == os.geteuid() else None


def is_own(link: _socket.socket) -> bool:
    """Where the system does not name the peer, there is no warm process, and only the tally."""
    return peer(link) is not None or not hasattr(_socket, "SO_PEERCRED")


def send(link: _socket.socket, *message: object) -> None:
    content = marshal.dumps(message)  # type: ignore[arg-type]
    link.sendall(len(content).to_bytes(4) + content)


def receive(link: _socket.socket) -> tuple:
    """The next message; empty if the other end has gone."""

    def exactly(size: int) -> bytes:
        content = b""
        while len(content) < size and (part := link.recv(size - len(content))):
            content += part
        return content

    try:
        return marshal.loads(exactly(int.from_bytes(exactly(4))))
    except (OSError, EOFError):
        return ()


def end(status: int) -> None:
    """Exit with a status or, if it is negative, die of that signal, as a shell must see it."""
    if status < 0:
        if -status != _signal.SIGKILL:
            _signal.signal(-status, _signal.SIG_DFL)
        _signal.pthread_sigmask(_signal.SIG_UNBLOCK, [-status])
        os.kill(os.getpid(), -status)
    os._exit(status if status >= 0 else 128 - status)


class Call:
    """One start of mrplug: `COMMAND ...`, or from a shim `--shim ITS_PATH COMMAND ...`."""

    def __init__(self, arguments: list[str]) -> None:
        self.arguments = arguments
        self.shim = arguments[1] if arguments[:1] == [SHIM] and arguments[2:] else None
        self.words = arguments if self.shim is None else arguments[2:]
        self._started = time.monotonic()
        self._tally: int | None = None

    def count(self, where: str) -> None:
        """Tell `exec` where this call runs. It is timed until the connection closes."""
        try:
            if self._tally is None:
                link = _connect(TALLY_SOCKET)
                # Out of the way of a standard stream that is closed.
                self._tally = fcntl.fcntl(link.fileno(), fcntl.F_DUPFD_CLOEXEC, 10)
                link.close()
            name = os.fsencode(self.words[0] if self.words else "-help")[:60].hex()
            os.write(self._tally, f"{name} {where} {self._started}\n".encode())
        except OSError:
            pass

    def hand_over(self, program: str) -> None:
        """Become MRtrix3's `program`, as if the shim had never been there."""
        self.count(MRTRIX)
        if self._tally is not None:
            os.set_inheritable(self._tally, True)
        for number in (_signal.SIGPIPE, _signal.SIGXFSZ):  # Python ignores these
            _signal.signal(number, _signal.SIG_DFL)
        mark = {HANDED_OVER.encode(): os.fsencode(self.words[0])}
        try:
            os.execve(program, [program, *self.words[1:]], ENVIRONMENT | mark)
        except OSError as error:
            print(f"{self.words[0]}: [ERROR] {program!r}: {error.strerror}", file=sys.stderr)
            end(1)

    def run_warm(self) -> None:
        """End the process as the warm one ends the call. Returns if that did not start it."""
        # The command of another exec needs the terminal, which only the caller has.
        if FOLDER not in os.environ or self.words[:1] == ["exec"]:
            return
        opened: list[int] = []
        try:
            streams = [n for n in map(int, os.listdir("/proc/self/fd")) if _is_inherited(n)]
            link = _connect(WARM_SOCKET)
            # The worker is killed when this pipe closes, which it does however this process ends.
            opened += os.pipe()
            opened.append(os.open(".", os.O_PATH))
            rights = b"".join(n.to_bytes(4, sys.byteorder) for n in [*opened[::2], *streams])
            link.sendmsg([b"."], [(_socket.SOL_SOCKET, _socket.SCM_RIGHTS, rights)])
            os.umask(umask := os.umask(0))
            ignored = [n for n in range(1, 32) if _signal.getsignal(n) == _signal.SIG_IGN]
            signals = ignored, _signal.pthread_sigmask(_signal.SIG_BLOCK, [])
            arguments = list(map(os.fsencode, self.arguments))
            send(link, installation(), arguments, ENVIRONMENT, streams, umask, signals)
            answer = receive(link)
        except OSError:
            answer = ()
        if answer[:1] == ("ready",):
            self._follow(link, answer[1], ignored)
        for number in opened:
            os.close(number)

    def _follow(self, link: _socket.socket, worker: int, ignored: list[int]) -> None:
        received = []

        def pass_on(number: int, frame: object = None) -> None:
            if number not in (_signal.SIGSTOP, _signal.SIGCONT):
                received.append(number)
            try:  # noqa: SIM105 (contextlib is slow to import)
                os.kill(worker, number)
            except ProcessLookupError:
                pass

        def suspend(number: int, frame: object) -> None:
            pass_on(_signal.SIGSTOP)
            _signal.signal(number, _signal.SIG_DFL)
            os.kill(os.getpid(), number)
            _signal.signal(number, suspend)
            pass_on(_signal.SIGCONT)

        for name in (*PASSED_ON, "SIGTSTP"):
            if (number := getattr(_signal, name)) not in ignored:
                _signal.signal(number, suspend if name == "SIGTSTP" else pass_on)
        try:
            send(link, "go")
        except OSError:
            end(-_signal.SIGKILL)
        self.count(WARM)
        kind, outcome = receive(link) or ("ended", -_signal.SIGKILL)
        # It may have come too late for the worker, but a shell stops only if its child died of it.
        if received:
            end(-received[0])
        if kind == "hand over":
            self.hand_over(outcome)
        end(outcome)


def _connect(name: str) -> _socket.socket:
    if FOLDER not in os.environ:
        raise FileNotFoundError(name)
    link = _socket.socket(_socket.AF_UNIX)
    link.connect(os.path.join(os.environ[FOLDER], name))
    if not is_own(link):
        raise PermissionError(name)
    return link


def _is_inherited(descriptor: int) -> bool:
    try:
        return os.get_inheritable(descriptor)
    except OSError:
        return False


def die_of_ctrl_c() -> None:
    """Until a command runs there is nothing to clean up, and no call for Python's traceback."""
    if _signal.getsignal(_signal.SIGINT) != _signal.SIG_IGN:
        _signal.signal(_signal.SIGINT, _signal.SIG_DFL)


if __name__ == "__main__":
    die_of_ctrl_c()
    Call(sys.argv[1:]).run_warm()
    os.execve(sys.executable, [sys.executable, "-P", "-m", "mrplug", *sys.argv[1:]], ENVIRONMENT)
