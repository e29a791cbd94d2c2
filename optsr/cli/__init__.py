"""The `optsr` command."""

import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from optsr._inputs import InputError
from optsr.cli import commands
from optsr.cli.arguments import build_parser
from optsr.numerics.notice import announcing_compilation


def main(argv: Sequence[str] | None = None) -> int:
    """Exit with 0 on success, 1 where a design or a file fails its check, 2 on bad input, and 130 on Ctrl-C."""
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")  # a label may not fit a Windows console's code page
    try:
        with warnings.catch_warnings(), announcing_compilation():
            warnings.showwarning = _show_warning
            arguments = build_parser().parse_args(argv)
            return getattr(commands, f"run_{arguments.command}")(arguments)
    except InputError as error:
        print("optsr: error:", *str(error).split(), file=sys.stderr)
        return 2
    except KeyboardInterrupt as interrupt:
        print("optsr: interrupted", *interrupt.args, sep="; ", file=sys.stderr)
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python complains again at exit
        return 141


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"optsr: warning: {message}", file=sys.stderr)
