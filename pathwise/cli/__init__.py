"""The `pathwise` command. Commands import what they need when they run, so that `--help` is quick."""

import json
import sys

from pathwise import errors

# 1 is a job that did not succeed, or any other fault. 2 is also Typer's code for a wrong command line.
EXIT_CODES = {
    errors.InvalidInputError: 2,
    errors.PreconditionError: 2,
    errors.TooLargeError: 2,
    errors.UnavailableError: 3,
    errors.TooManyError: 3,
    errors.UnauthenticatedError: 4,
    errors.ForbiddenError: 4,
    errors.NotFoundError: 5,
    errors.ConflictError: 6,
}


def main() -> None:
    from pathwise.cli.app import app
    from pathwise.cli.printing import plain

    try:
        app(prog_name="pathwise")
    except errors.PathwiseError as error:
        if "--json" in sys.argv:
            print(json.dumps({"error": {"code": error.code, "detail": error.detail, "columns": error.columns}}))
        print(f"Error ({error.code}): {plain(error.detail)}", file=sys.stderr)
        sys.exit(next((code for kind, code in EXIT_CODES.items() if isinstance(error, kind)), 1))
