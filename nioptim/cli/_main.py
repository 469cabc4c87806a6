"""The command line's grammar, and its errors."""

import argparse
import re
import sys
import warnings
from collections.abc import Callable, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any, NoReturn

from .. import __version__
from . import _exits

_MODULES = {"run": "._running", "check": "._checking"} | dict.fromkeys(
    ("report", "watch", "toolbox"), "._pages"
)

_EXIT_CODES = """\
exit codes:
  0    success
  1    the run has no feasible result (run, best), or the trial would fail (check)
  2    a mistake in the arguments or a file
  3    there is no trial to hand out (ask)
  130  interrupted; run the same command to resume"""

_TELL = """\
examples:
  nioptim tell study.toml 7 0.68          trial 7 has the value 0.68
  nioptim tell study.toml 7 0.68 -12.5    and one constraint, met when <= 0
  nioptim tell study.toml 7 lift=0.9 drag=0.02    named outputs
  nioptim tell study.toml 7 nan           it failed
  nioptim tell study.toml results.csv     columns id, and value or the outputs; or xlsx or JSON
  nioptim tell study.toml -               the same, from standard input

A blank or #N/A value is a failure. A table is told whole or not at all."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(_exits.MISTAKE, f"{self.prog}: error: {message} (see {self.prog} --help)\n")


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text.strip()!r} is not a whole number above 0")
    return int(text)


def _port(text: str) -> int:
    if not text.isdecimal() or int(text) > 65535:
        raise argparse.ArgumentTypeError(f"{text.strip()!r} is not a port from 0 to 65535")
    return int(text)


def _output(text: str) -> Path:
    if text.lower().endswith(".toml"):
        raise argparse.ArgumentTypeError(f"{text!r} is a study file's name")
    return Path(text)


def _table_options(add: Callable[..., Any]) -> None:
    add("--value-column", default="value", metavar="NAME", help="the heading of the values")
    add("--constraint-column", action="append", default=[], metavar="NAME", help="may be repeated")
    _file_options(add)


def _file_options(add: Callable[..., Any]) -> None:
    add("--decimal", choices=(".", ","), metavar="MARK", help=". or , where the file leaves doubt")
    add("--encoding", help="the file's code page, if it is not Unicode or cp1252")
    add("--sheet", metavar="NAME", help="of a workbook in which several hold results")


def _parser() -> argparse.ArgumentParser:
    style: dict[str, Any] = {
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        "allow_abbrev": False,
    }
    about = "Optimise an external program, or serve trials to any language or scheduler."
    parser = _Parser(prog="nioptim", description=about, epilog=_EXIT_CODES, **style)
    parser.add_argument("--version", action="version", version=f"nioptim {__version__}")
    subparsers = parser.add_subparsers(title="commands", required=True, metavar="command")

    def command(action: str, summary: str, epilog: str | None = None) -> Callable[..., Any]:
        sub = subparsers.add_parser(
            action, help=summary, description=summary, epilog=epilog, **style
        )
        sub.set_defaults(action=action)
        if action in ("run", "check"):
            sub.add_argument("study", type=Path, help="the study's .toml file")
        elif action not in ("init", "toolbox"):
            sub.add_argument("target", type=Path, help="a study's .toml file, or a run's database")
        return sub.add_argument

    add = command("init", "write a commented study file")
    add("study", type=Path, nargs="?", default=Path("study.toml"), help="default: study.toml")

    add = command("check", "run one trial without recording it, and show how each output is read")
    add("--cluster", action="store_true", help="run it in a job of the study's [cluster]")
    add("--trial", metavar="ID|best", help="run that trial's design")
    add(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="change a constant or a variable; may be repeated",
    )

    add = command("run", "optimise a study's program, or resume doing so")
    add("-j", "--workers", type=_count, metavar="N", help="how many programs run at once")
    add("--max-evals", type=_count, metavar="N", help="the budget, in place of the study's")
    add("-q", "--quiet", action="store_true", help="show no progress bar")

    add = command("ask", "hand out trials to evaluate")
    add("-n", type=_count, help="how many (default: the rest of the generation; for auto, one)")
    add("--pending", action="store_true", help="list the open trials instead")
    add("--format", choices=("json", "csv"), default="json", help="default: json")

    add = command("tell", "report one result, or a table of them", _TELL)
    add(
        "source",
        metavar="id|file",
        help="a trial's id, a CSV, JSON or xlsx file, or - for standard input",
    )
    add(
        "numbers",
        nargs="*",
        metavar="number",
        help="after an id: the values and any constraints, or NAME=VALUE for each output",
    )
    add("--note", default="", help="after an id: text to keep, such as why it failed")
    _table_options(add)

    add = command("add", "record earlier results from a table, at no cost in budget")
    add("source", metavar="file", help="CSV, JSON or xlsx, with the variables and the results")
    add("--keep-outside", action="store_true", help="keep points that the space leaves out")
    _table_options(add)

    add = command("revise", "give a run its study's new question or model, and keep every result")
    add(
        "--fill",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="a new variable's old value",
    )
    add(
        "--new-model", action="store_true", help="earlier results only guide the search from now on"
    )
    add("--same-model", action="store_true", help="the change of the model is harmless")
    add("--accept", nargs="+", type=int, default=[], metavar="ID", help="these have not diverged")

    add = command("enqueue", "make your own designs the next trials")
    add("source", metavar="file", help="CSV, JSON or xlsx with the variables; - is standard input")
    _file_options(add)

    add = command("retract", "mark results as wrong, so that they count for nothing")
    add("ids", nargs="+", type=int, metavar="id")

    add = command("retry", "open failed trials again, and release those that ask handed out")
    add("ids", nargs="*", type=int, metavar="id", help="default: all of them")

    form: dict[str, Any] = {"choices": ("text", "json"), "default": "text", "help": "default: text"}
    command("status", "show how far a run is")("--format", **form)

    add = command("best", "show the best trial, or a front and its knee")
    add("--format", **form)
    add(
        "--within",
        action="append",
        default=[],
        metavar="LIMIT",
        help="such as 'mass<=3', on an output or a variable; may be repeated",
    )
    add("--by", metavar="NAME", help="the objective to be best in")

    add = command("export", "write the finished trials as a table")
    add("-o", "--output", type=_output, metavar="FILE", help="default: standard output")
    add("--front", action="store_true", help="only the feasible trials that no other dominates")
    add("--format", choices=("csv", "json", "xlsx"), help="default: by the file's ending, or csv")

    add = command("report", "describe a run in one HTML page")
    add(
        "-o", "--output", type=_output, metavar="FILE", help="default: the target's name with .html"
    )
    for action, summary in (
        ("watch", "serve the report, live, to this machine's browser"),
        ("toolbox", "try the algorithms on test problems, in this machine's browser"),
    ):
        add = command(action, summary)
        add("--port", type=_port, metavar="N", help="default: 8642, or any free")
        add("--allow-host", action="append", metavar="NAME", help="answer through this proxy too")
    return parser


def _perform(args: argparse.Namespace) -> int:
    """Run the subcommand, and return its exit code."""
    if args.action != "init":  # imported only now, so that --help and init wait for no NumPy
        module = import_module(_MODULES.get(args.action, "._commands"), __package__)
        return getattr(module, args.action)(args)
    if args.study.exists():
        raise FileExistsError(f"{args.study} exists already. Name another file.")
    args.study.write_bytes(Path(__file__).with_name("study.toml").read_bytes())
    print(f"Wrote {args.study}. Edit it, and then: nioptim run {args.study}")
    return _exits.OK


def main(argv: Sequence[str] | None = None) -> int:
    words = sys.argv[1:] if argv is None else argv
    # A leading space keeps argparse from taking -1e-3 for an option.
    words = [f" {w}" if re.match(r"-([\d.,]|inf|nan$)", w, re.IGNORECASE) else w for w in words]
    args = _parser().parse_args(words)
    try:
        with warnings.catch_warnings(action="default"):
            warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
            code = _perform(args)
        sys.stdout.flush()
        return code
    except _exits.NoSolution as outcome:
        _say(str(outcome))
        return _exits.NO_SOLUTION
    except BrokenPipeError:  # as in `nioptim export run.db | head`
        sys.stdout = None
        return _exits.OK
    except (ImportError, OSError, TypeError, ValueError) as error:
        is_file_error = isinstance(error, OSError) and error.filename
        _say(f"error: {error.filename}: {error.strerror}" if is_file_error else f"error: {error}")  # type: ignore[union-attr]
        return _exits.MISTAKE
    except KeyboardInterrupt:
        _say("interrupted. Finished results are kept; run the same command to resume.")
        return _exits.INTERRUPTED


def _say(message: str) -> None:
    print("nioptim:", *message.split(), file=sys.stderr)
