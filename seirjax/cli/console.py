"""The terminal: results on standard output; progress, warnings and errors on standard error."""

import contextlib
import os
import re
import sys
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any, TextIO, cast

from seirjax.cli.interrupt import on_interrupt
from seirjax.runtime.progress import Progress

if TYPE_CHECKING:
    from rich.console import Console

_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def inert(text: str) -> str:
    r"""`text` without the control characters that a terminal would act on.

    >>> inert("a\x1b[2Jb")
    'a�[2Jb'
    """
    return _CONTROLS.sub("\ufffd", text)


def console(*, stderr: bool = False) -> "Console":
    """A rich console that takes no string for markup."""
    from rich.console import Console

    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def say(message: str) -> None:
    """Tell the user something that is not the result."""
    print(inert(message), file=sys.stderr, flush=True)


def warn(notices: Iterable[tuple[str, str]], about: str = "") -> None:
    """Show each warning with its code."""
    for code, message in notices:
        say(f"Warning ({code}){f' for {about}' if about else ''}: {message}")


class _Unheeded:
    """A stream that goes quiet when its reader leaves."""

    def __init__(self, stream: TextIO) -> None:
        self.stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)

    def write(self, text: str) -> int:
        try:
            self.stream.write(text)
            self.stream.flush()
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), self.stream.fileno())
        return len(text)


@contextlib.contextmanager
def outlasting_readers() -> Iterator[None]:
    """Carry on when a pipe closes, as it does under `| head`, so that the work in hand is still saved."""
    out, err = (cast(TextIO, _Unheeded(stream)) for stream in (sys.stdout, sys.stderr))
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        yield


@contextlib.contextmanager
def progress_bars() -> Iterator[Progress]:
    """A progress callback that draws a bar for the work in hand. In a log it writes a line as each work begins."""
    from rich import progress as bars

    terminal = console(stderr=True)
    if not terminal.is_interactive:
        begun = set()

        def log(work: str, done: int, total: int) -> None:
            if work not in begun:
                begun.add(work)
                say(f"{work[:1].upper()}{work[1:]}...")

        yield log
        return

    name = bars.TextColumn("{task.description}", markup=False)
    columns = bars.SpinnerColumn(), name, bars.BarColumn(), bars.TaskProgressColumn(), bars.TimeElapsedColumn()
    display = bars.Progress(*columns, console=terminal, transient=True, redirect_stdout=False, refresh_per_second=5)
    tasks: dict[str, bars.TaskID] = {}

    def draw(work: str, done: int, total: int) -> None:
        if work not in tasks:
            while tasks:
                display.remove_task(tasks.popitem()[1])
            tasks[work] = display.add_task(inert(work), total=None)
        display.update(tasks[work], completed=done, total=total if total > 1 else None)

    with on_interrupt(display.stop), display:
        yield draw
