"""Calling the engine: Ctrl-C, warnings, and the arguments that several calls share."""

import operator
import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future
from pathlib import Path
from typing import TypeAlias, TypeVar

from _topiq.errors import InputError, TopiqWarning

PathLike: TypeAlias = str | os.PathLike[str]
T = TypeVar("T")


def interruptibly(work: Callable[[], T]) -> T:
    """Wait for native work in a way that Ctrl-C can end. The work is then left to run out unseen."""
    if threading.current_thread() is not threading.main_thread():
        return work()
    outcome: Future[T] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:  # noqa: BLE001 - the caller raises it
            outcome.set_exception(error)

    threading.Thread(target=run, name="topiq", daemon=True).start()
    return outcome.result()


def warn(messages: Iterable[str]) -> None:
    """Issue warnings at the line that called into this package."""
    level, package = 1, os.path.dirname(__file__)
    while os.path.dirname(sys._getframe(level - 1).f_code.co_filename) == package:
        level += 1
    for message in messages:
        warnings.warn(message, TopiqWarning, stacklevel=level)


def absolute(path: PathLike | None) -> Path | None:
    """A path that means the same to a worker in another folder."""
    return None if path is None else Path(path).absolute()


def whole_number(value: int, what: str, least: int) -> int:
    """The value as an `int` that the engine can take."""
    number = operator.index(value)
    if not least <= number < 2**64:
        raise InputError(
            f"`{what}` must be at least {least}, and below 2**64: {number}"
        )
    return number


def extents(shape: int | Sequence[int], what: str) -> list[int]:
    """A shape's extents, each at least 1."""
    given = shape if isinstance(shape, Iterable) else [shape]
    return [whole_number(extent, what, 1) for extent in given]
