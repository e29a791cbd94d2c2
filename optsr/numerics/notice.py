"""Telling the user, once, that a long silence is the first run's compiling."""

import contextlib
import os
import sys
import tempfile
from collections.abc import Iterator

# It names an empty folder. Whichever process removes that speaks, so a sweep's workers do not all say it.
_TOKEN = "OPTSR_COMPILE_NOTICE"


@contextlib.contextmanager
def announcing_compilation() -> Iterator[None]:
    """Within this, and in the processes that it starts, the first compilation prints a line to standard error."""
    with contextlib.suppress(OSError):
        os.environ[_TOKEN] = tempfile.mkdtemp(prefix="optsr-")
    try:
        yield
    finally:
        _take_token()
        os.environ.pop(_TOKEN, None)


def announce() -> None:
    if _take_token():
        from tqdm import tqdm

        tqdm.write("optsr: compiling, which takes about half a minute; later runs reuse it", file=sys.stderr)


def _take_token() -> bool:
    try:
        os.rmdir(os.environ[_TOKEN])
    except (KeyError, OSError):
        return False
    return True
