"""Ctrl-C that works at once.

Python raises KeyboardInterrupt only between its own instructions, so a compile or a sampler run would finish first.
While there is nothing to tidy, the operating system ends the process. After that a thread waits for the signal.
"""

import contextlib
import os
import signal
import socket
import threading
from collections.abc import Callable, Iterator

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_cleanups: list[Callable[[], object]] = []
_unwatched = threading.Event()


def take_over() -> None:
    """From now on Ctrl-C ends this process, with no traceback."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    _unwatched.set()


@contextlib.contextmanager
def on_interrupt(cleanup: Callable[[], object]) -> Iterator[None]:
    """Call `cleanup`, from another thread, if the process is interrupted within this block."""
    if _unwatched.is_set():
        _unwatched.clear()
        _watch()
    _cleanups.append(cleanup)
    try:
        yield
    finally:
        _cleanups.remove(cleanup)


def _watch() -> None:
    receiver, sender = socket.socketpair()
    sender.setblocking(False)
    signal.set_wakeup_fd(sender.detach())
    for number in _SIGNALS:
        signal.signal(number, lambda *_: None)
    threading.Thread(target=_end_on_signal, args=(receiver,), daemon=True).start()


def _end_on_signal(receiver: socket.socket) -> None:
    while (number := receiver.recv(1)[0]) not in _SIGNALS:
        pass
    status = 128 + number
    threading.Timer(1.0, os._exit, (status,)).start()  # tidying may not hold up the end
    for cleanup in _cleanups[::-1]:
        with contextlib.suppress(Exception):
            cleanup()
    os._exit(status)
