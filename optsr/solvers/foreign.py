"""Running a user's own function."""

import contextlib
import signal
from collections.abc import Callable, Iterator
from typing import Any

from optsr._clock import Deadline
from optsr._inputs import InputError
from optsr._interrupts import is_main_thread, scs_passing_interrupts_on
from optsr.model.checker import design_vectors
from optsr.model.problem import Problem
from optsr.solvers.base import Point
from optsr.solvers.result import Status


class _TimeUp(BaseException):
    """No `except Exception` in the user's code should swallow this."""


def run_function(
    function: Callable[[Problem], Any], problem: Problem, deadline: Deadline
) -> tuple[Point | None, Status]:
    """Return the function's design as it is: only our own solvers' designs are scaled to fit."""
    try:
        with contextlib.ExitStack() as stack:
            with deadline.paused():
                stack.enter_context(scs_passing_interrupts_on())
            with _alarm(deadline):
                answer = function(problem)
    except _TimeUp:
        return None, Status.TIME_LIMIT
    if answer is None:
        return None, Status.NO_DESIGN
    if hasattr(answer, "w") and hasattr(answer, "phi"):
        answer = answer.w, answer.phi
    if not isinstance(answer, tuple | list) or len(answer) != 2:
        raise InputError(f"the solver returned a {type(answer).__name__}; expected a pair (w, phi)")
    if answer[0] is None:
        return None, Status.NO_DESIGN
    return design_vectors(problem, *answer), Status.TIME_LIMIT if deadline.passed else Status.RETURNED


@contextlib.contextmanager
def _alarm(deadline: Deadline) -> Iterator[None]:
    """Interrupt Python code at the deadline. That takes Unix, the main thread, and a timer that nobody else uses."""
    usable = hasattr(signal, "setitimer") and is_main_thread()
    if not usable or deadline.limit_s > 1e8 or signal.getitimer(signal.ITIMER_REAL)[0]:
        yield
        return

    def ring(*_: object) -> None:
        raise _TimeUp

    previous = signal.signal(signal.SIGALRM, ring)
    try:
        signal.setitimer(signal.ITIMER_REAL, max(deadline.left_s, 1e-6))
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)
