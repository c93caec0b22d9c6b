"""Runs the user's command, and passes signals on to it."""

import errno
import os
import shutil
import signal
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

_PASSED_ON = {
    *(signal.SIGHUP, signal.SIGINT, signal.SIGQUIT),
    *(signal.SIGTERM, signal.SIGUSR1, signal.SIGUSR2),
}
_AWAITED = _PASSED_ON | {signal.SIGCHLD}
_SENT_BY_KEYS = (signal.SIGINT, signal.SIGQUIT)


@contextmanager
def signals_held() -> Iterator[None]:
    """Start any thread within this, or it would take the signals."""
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    before = signal.pthread_sigmask(signal.SIG_BLOCK, _AWAITED)
    try:
        yield
    finally:
        # One that came as the command ended must not take the place of its status.
        while pending := signal.sigpending() & _AWAITED:
            signal.sigwait(pending)
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def run_command(command: Sequence[str], environment: Mapping[str, str]) -> int:
    """Its exit status as a shell gives it. Call it with `signals_held`. Raises OSError."""
    # posix_spawnp goes by this process's PATH, not by the command's.
    found = shutil.which(command[0], path=environment.get("PATH"))
    try:
        child = _spawn(found or command[0], command, environment)
    except OSError as error:
        if error.errno != errno.ENOEXEC or found is None or not _is_text(found):
            raise
        # As a shell does with a script that has no #! line.
        child = _spawn("/bin/sh", ["/bin/sh", "--", found, *command[1:]], environment)
    while True:
        number, from_terminal = _next_signal()
        if number == signal.SIGCHLD:
            ended, status = os.waitpid(child, os.WNOHANG)
            if ended:
                code = os.waitstatus_to_exitcode(status)
                return code if code >= 0 else 128 - code
        # The terminal has sent it to the command as well, and a second often means "force".
        elif not (from_terminal and number in _SENT_BY_KEYS):
            os.kill(child, number)


def _spawn(program: str, command: Sequence[str], environment: Mapping[str, str]) -> int:
    return os.posix_spawnp(
        program,
        list(command),
        environment,
        setsigmask=(),
        setsigdef=(signal.SIGPIPE, signal.SIGXFSZ),
    )


def _is_text(path: str) -> bool:
    with Path(path).open("rb") as file:
        return b"\0" not in file.readline(256)


def _next_signal() -> tuple[int, bool]:
    if not hasattr(signal, "sigwaitinfo"):
        return signal.sigwait(_AWAITED), False
    info = signal.sigwaitinfo(_AWAITED)
    # A process's kill has a code of 0 or less, and the kernel's is above.
    return info.si_signo, info.si_code > 0
