"""The command as a process: its streams, messages and exit status."""

import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from adjformula.cli.options import parse
from adjformula.cli.wording import as_flags
from adjformula.common.wording import visible
from adjformula.errors import AdjformulaError, AdjustmentWarning, Message
from adjformula.remedies import worded


def main(arguments: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", AdjustmentWarning)
            warnings.showwarning = lambda message, *_, **__: _tell("warning", message)
            options = parse(arguments)
            from adjformula.cli.commands import analyse, demo  # slow, and --help needs neither

            print(demo() if options.command == "demo" else analyse(options), flush=True)
    except AdjformulaError as error:
        _tell("error", error)
        return 2
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # as after `| head`; Python would complain again when it exits
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0


def _tell(kind: str, message: Any) -> None:
    text = worded(message.text, as_flags) if isinstance(message, Message) else str(message)
    print(f"adjformula: {kind}: {visible(text)}", file=sys.stderr)
