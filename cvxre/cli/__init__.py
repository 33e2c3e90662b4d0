"""The `cvxre` command. Nothing heavy is imported until a command runs."""

import importlib
import json
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from typing import Any

from cvxre._log import shown_on_stderr
from cvxre.cli.arguments import parser
from cvxre.errors import CvxreError, InfeasibleError, SolverError


def main(argv: Sequence[str] | None = None) -> int:
    argv = list(sys.argv[1:] if argv is None else argv)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        arguments = parser().parse_args(argv)
        commands = importlib.import_module(
            "cvxre.cli.inspection" if arguments.command == "inspect" else "cvxre.cli.commands"
        )
        with _stdout_kept_clean(), shown_on_stderr() if arguments.verbose else nullcontext():
            result = getattr(commands, arguments.command)(arguments)
            output = json.dumps(result.to_dict(), indent=2) if arguments.json else str(result)
    except KeyboardInterrupt:
        return 130
    except CvxreError as error:
        return _fail(error, "--json" in argv)
    except MemoryError:
        return _fail(SolverError("Out of memory. Use fewer years, lines or quotes."), "--json" in argv)
    except Exception as error:
        if os.environ.get("CVXRE_DEBUG"):
            raise
        message = f"Internal error ({type(error).__name__}: {error}). Set CVXRE_DEBUG=1 to see where, and report it."
        return _fail(SolverError(message), "--json" in argv)
    with suppress(BrokenPipeError):
        print(output, flush=True)
    return 0


def _fail(error: CvxreError, as_json: bool) -> int:
    print(f"cvxre: {error}", file=sys.stderr)
    if as_json:
        result: dict[str, Any] = {"status": error.status, "message": str(error)}
        if isinstance(error, InfeasibleError):
            result |= {"conflict": error.conflict, "limits": error.limits}
        print(json.dumps(result, indent=2))
    return error.exit_code


@contextmanager
def _stdout_kept_clean() -> Iterator[None]:
    """Solvers write warnings straight to the descriptor, where only the result belongs."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)
