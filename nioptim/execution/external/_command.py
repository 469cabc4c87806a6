"""An objective that runs an external program."""

import codecs
import itertools
import json
import os
import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..._public import public
from ...core._checks import check_number
from ...core._text import decode
from ...core._trial import Outcome, Trial
from ._output import compile_pattern, read_outcome
from ._process import run_program
from ._template import fill

_SCRIPTS = (".py", ".sh", ".jl", ".m", ".r", ".pl", ".rb", ".js", ".jar", ".ps1", ".bat")
_TAIL_BYTES = 16 * 2**20  # how much of the end of a long log is searched


@public
class Command:
    r"""An objective that runs a program for each trial, in a folder of its own and with no shell.

    In arguments and templates, ``{{chord}}`` or ``{{chord:.4f}}`` stands for a variable's value.
    Single braces work too, but a misspelt name in them is left as text. A box's variables are
    ``x0``, ``x1`` and so on. The folder also gets ``parameters.json``, ``stdout.log`` and
    ``stderr.log``. A crash, a timeout or unreadable output makes a failed trial with its reason.

    Parameters
    ----------
    args : list of str
        The program and its arguments. The program, and a script such as ``model.py``, are found
        from the current folder. It runs in the trial's folder, so give other files by absolute
        path.
    templates : dict or list of paths, optional
        Input files to fill in and write to each folder: ``{name in the folder: template}``, or a
        list of templates that keep their names.
    output : str, optional
        The file in the trial's folder that holds the result. By default, standard output.
    value : str, optional
        A regular expression whose one group is the value, such as ``r"drag = (\S+)"``. Its last
        match counts. By default the last line holds the value and then any constraints.
    constraints : list of str, default=()
        Such an expression for each constraint, which is met when it is ``<= 0``. Needs `value`.
    folder : path, default="trials"
        Where the trials' folders go. None is ever reused or removed.
    timeout : float, optional
        Seconds after which the program and its whole process group are killed.
    retries : int, default=0
        How many more times to run a trial that fails, each time in a new folder.
    env : dict, optional
        More environment variables.
    """

    def __init__(
        self,
        args: Sequence[Any],
        *,
        templates: Mapping[str, Any] | Sequence[Any] | None = None,
        output: str | None = None,
        value: str | None = None,
        constraints: Sequence[str] = (),
        folder: str | os.PathLike[str] = "trials",
        timeout: float | None = None,
        retries: int = 0,
        env: Mapping[str, Any] | None = None,
    ) -> None:
        if not isinstance(args, list | tuple) or not args:
            raise TypeError(
                f'The command must be a list, such as ["solver", "{{{{chord}}}}"], not {args!r}: '
                "no shell is there to split it."
            )
        if not isinstance(constraints, list | tuple):
            raise TypeError(f"constraints must be a list of patterns, not {constraints!r}.")
        if constraints and value is None:
            raise ValueError("Patterns for constraints need one for the value too.")
        check_number("timeout", timeout, positive=True, optional=True)
        check_number("retries", retries, 0, whole=True)
        self._env = {name: str(item) for name, item in (env or {}).items()}
        program = shutil.which(args[0], path=self._env.get("PATH"))
        if program is None:
            raise FileNotFoundError(f"The program {args[0]!r} was not found, or is not executable.")
        self._program = os.path.abspath(program)
        self._templates = _read_templates(templates or {})
        self._args = [
            arg if arg in self._templates else _anchored(arg) for arg in map(str, args[1:])
        ]
        self._output = "stdout.log" if output is None else _inside_folder(output)
        self._value = None if value is None else compile_pattern(value)
        self._constraints = [compile_pattern(pattern) for pattern in constraints]
        self._folder = Path(folder).expanduser().absolute()
        self._timeout = timeout
        self._retries = retries

    def __repr__(self) -> str:
        return f"Command({[self._program, *self._args]!r})"

    def __call__(self, x: Any) -> Outcome:
        """Run the program.

        Parameters
        ----------
        x : Trial, dict or array-like
            The point. A `Trial` lends its id to the folder's name.

        Returns
        -------
        outcome : Outcome
            With a value of None and the reason as its note, if every attempt failed.
        """
        name, x = (f"trial-{x.id:06d}", x.x) if isinstance(x, Trial) else ("point", x)
        if not isinstance(x, Mapping):
            x = {f"x{index}": value for index, value in enumerate(np.ravel(x).tolist())}
        args = [self._program, *(fill(arg, x) for arg in self._args)]
        files = {file: fill(text, x) for file, text in self._templates.items()}
        files.setdefault("parameters.json", json.dumps(dict(x), default=repr) + "\n")
        for _ in range(self._retries + 1):
            folder = self._new_folder(name)
            for file, text in files.items():
                (folder / file).parent.mkdir(parents=True, exist_ok=True)
                (folder / file).write_bytes(text.encode(errors="surrogateescape"))
            outcome = self._attempt(args, folder)
            if outcome.value is not None:
                break
        return outcome

    def _new_folder(self, name: str) -> Path:
        # Never an old one: its output could pass for this attempt's.
        self._folder.mkdir(parents=True, exist_ok=True)
        numbers = itertools.count(2)
        folder = self._folder / name
        while True:
            try:
                folder.mkdir()
            except FileExistsError:
                folder = self._folder / f"{name}.{next(numbers)}"
            else:
                return folder

    def _attempt(self, args: list[str], folder: Path) -> Outcome:
        code = run_program(args, folder, {**os.environ, **self._env}, self._timeout)
        if code is None:
            reason = f"timeout after {self._timeout:g} s"
        elif code:
            reason = f"exit code {code}" if code > 0 else f"killed by signal {-code}"
            if last_words := _tail(folder / "stderr.log").strip().rpartition("\n")[2]:
                reason += f": {last_words[-300:]}"
        elif not (folder / self._output).is_file():
            reason = f"the program wrote no {self._output}"
        else:
            try:
                outcome = read_outcome(_tail(folder / self._output), self._value, self._constraints)
            except ValueError as error:
                reason = f"unreadable {self._output}: {error}"
            else:
                if np.isfinite(outcome.value) and not np.isnan(outcome.constraints).any():
                    return outcome
                reason = f"the program reported {[outcome.value, *outcome.constraints]}"
        return Outcome(None, note=f"{reason} (see {folder})")


def _anchored(arg: str) -> str:
    is_script = os.path.splitext(arg)[1].lower() in _SCRIPTS and os.path.isfile(arg)
    return os.path.abspath(arg) if is_script else arg


def _tail(path: Path) -> str:
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - _TAIL_BYTES) // 4 * 4)
        return decode(file.read())


def _inside_folder(name: Any) -> str:
    if Path(name).is_absolute() or ".." in Path(name).parts:
        raise ValueError(f"{str(name)!r} must lie in the trial's folder, or trials would share it.")
    return str(name)


def _read_templates(templates: Any) -> dict[str, str]:
    if isinstance(templates, str | os.PathLike):
        templates = [templates]
    if not isinstance(templates, Mapping):
        templates = {Path(path).name: path for path in templates}
    texts = {}
    for name, path in templates.items():
        data = Path(path).read_bytes()
        # Other bytes, line ends too, pass through untouched; UTF-16 becomes UTF-8.
        wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = decode(data) if wide else data.decode("utf-8-sig", "surrogateescape")
        texts[_inside_folder(name)] = text
    return texts
