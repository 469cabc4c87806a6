"""An objective that runs an external program."""

import copy as copying
import json
import os
import re
import shutil
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np

from ..._old_pickles import upgrade_command
from ..._public import public
from ...core._checks import check_number, check_option
from ...core._goal import Goal
from ...core._trial import Outcome, Trial
from ...space._literals import as_json
from ...space._space import Space
from ...space.region._formula import check_formulas
from ._folders import (
    last_attempt,
    place_templates,
    read_template,
    remove_stale,
    trial_name,
    unfilled_files,
)
from ._output import compile_pattern
from ._plan import Plan, carry_out
from ._readout import (
    Readout,
    check_outputs,
    formulas_of,
    inside_folder,
    read_folder,
    read_numbers,
    to_outcome,
    to_plain_outcome,
)
from ._template import coarse_formats, fill

_SCRIPTS = (".py", ".sh", ".jl", ".m", ".r", ".pl", ".rb", ".js", ".jar", ".ps1", ".bat")


@public
class Command:
    r"""An objective that runs a program for each trial, in a folder of its own and with no shell.

    In arguments and templates, ``{{chord}}`` or ``{{chord:.4f}}`` stands for a variable's value.
    With no format, a float has as many digits as fit in 20 characters. Single braces work too, but
    a misspelt name in them is left as text, as is ``${chord}``. A box's variables are ``x0``,
    ``x1`` and so on, and an absent one is empty. The folder also gets ``parameters.json``,
    ``stdout.log`` and ``stderr.log``. A crash, a timeout or unreadable output makes a failed trial
    with its reason.

    Parameters
    ----------
    args : list of str
        The program and its arguments. It runs in the trial's folder. The program, and a script
        such as ``model.py``, are found there if `templates` or `copy` bring them, and otherwise
        from the current folder.
    steps : list of such lists, optional
        In place of `args`: programs to run in turn, up to the first that fails.
    templates : dict or list of paths, optional
        Input files to fill in and write to each folder: ``{name in the folder: template}``, or a
        list of templates that keep their names. One that lies in `copy` is filled where it lies.
    copy : path, optional
        A folder whose contents each trial's folder starts with.
    stdin : str, optional
        A file in the trial's folder, often a template, that each program reads as standard input.
    outputs : dict, optional
        Named results, in place of `value`. Each is a dict with one of ``pattern`` (as for `value`),
        ``key`` (a dotted path into JSON), ``column`` (a heading or number in a table, whose last
        row counts) and ``formula`` (of variables and other outputs). ``file`` says where to look.
    output : str, optional
        The file in the trial's folder that holds the result. By default, standard output.
    value : str, optional
        A regular expression whose one group is the value, such as ``r"drag = (\S+)"``. Its last
        match counts. By default the last line holds the value, or one for each direction of a
        list, and then any constraints.
    constraints : list of str, default=()
        Such an expression for each constraint, which is met when it is ``<= 0``. Needs `value`
        or `outputs`.
    folder : path, default="trials"
        Where the trials' folders go.
    keep : {"all", "failed", "best"}, default="all"
        Which folders to keep. "best" keeps the failed too, and all of a front, and works only
        through `Optimizer.fit`.
    exit_codes : list of int, default=(0,)
        The exit codes that count as success.
    timeout : float, optional
        Seconds, for all steps together, after which the program and all that it has started are
        killed.
    retries : int, default=0
        How many more times to run a trial that fails, each time in a new folder.
    env : dict, optional
        More environment variables. ``${PATH}`` or ``$PATH`` in one stands for that variable's
        value, if it has one.
    """

    _n_objectives = 1  # of the run that it serves

    def __init__(
        self,
        args: Sequence[Any] | None = None,
        *,
        steps: Sequence[Sequence[Any]] | None = None,
        templates: Mapping[str, Any] | Sequence[Any] | None = None,
        copy: str | os.PathLike[str] | None = None,
        stdin: str | None = None,
        outputs: Mapping[str, Any] | None = None,
        output: str | None = None,
        value: str | None = None,
        constraints: Sequence[str] = (),
        folder: str | os.PathLike[str] = "trials",
        keep: str = "all",
        exit_codes: Sequence[int] = (0,),
        timeout: float | None = None,
        retries: int = 0,
        env: Mapping[str, Any] | None = None,
    ) -> None:
        if (args is None) == (steps is None):
            raise TypeError("A command needs args or steps, and not both.")
        if not isinstance(constraints, list | tuple):
            raise TypeError(f"constraints must be a list of patterns, not {constraints!r}.")
        if constraints and value is None and not outputs:
            raise ValueError("Patterns for constraints need one for the value too.")
        if outputs and value is not None:
            raise ValueError("Give value or outputs, not both.")
        if not isinstance(exit_codes, list | tuple) or not exit_codes:
            raise TypeError(f"exit_codes must be a list such as [0, 1], not {exit_codes!r}.")
        for code in exit_codes:
            check_number("Each of exit_codes", code, 0, whole=True)
        check_option("keep", keep, ("all", "failed", "best"))
        check_number("timeout", timeout, positive=True, optional=True)
        check_number("retries", retries, 0, whole=True)

        self._env = {name: str(item) for name, item in (env or {}).items()}
        self._folder = Path(folder).expanduser().absolute()
        self._case = None if copy is None else Path(copy).expanduser().absolute()
        if self._case is not None and not self._case.is_dir():
            raise FileNotFoundError(f"copy must be a folder, which {self._case} is not.")
        if self._case is not None and self._folder.resolve().is_relative_to(self._case.resolve()):
            raise ValueError(f"copy may not hold the trials' own folder, {self._folder}.")
        placed = place_templates(templates or {}, self._case)
        self._templates = {name: read_template(path) for name, path in placed.items()}
        self._sources = {name: path.absolute() for name, path in placed.items()}
        listed = (
            [args]
            if steps is None
            else steps
            if isinstance(steps, list | tuple) and steps
            else [steps]
        )
        self._steps = [self._locate(step, first=not index) for index, step in enumerate(listed)]
        self._stdin = None if stdin is None else inside_folder(stdin)
        if stdin is not None and stdin != "parameters.json" and not self._brings(stdin):
            raise ValueError(f"stdin must be in the trial's folder: add {stdin!r} to templates.")

        self._output = "stdout.log" if output is None else inside_folder(output)
        self._named = bool(outputs)
        self._outputs = check_outputs(
            outputs or ({} if value is None else {"value": value}), self._output
        )
        self._constraints = [compile_pattern(pattern).pattern for pattern in constraints]
        self._needed: list[str] | None = None  # the outputs that a run's goal needs
        self._keep, self._exit_codes = keep, list(exit_codes)
        self._timeout, self._retries = timeout, retries

    def __repr__(self) -> str:
        return (
            f"Command({self._steps[0]!r})"
            if len(self._steps) == 1
            else f"Command(steps={self._steps!r})"
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(upgrade_command(state) if "_program" in state else state)
        vars(self).setdefault("_sources", {name: Path(name) for name in self._templates})  # 0.2.0

    def __call__(self, x: Any) -> Outcome:
        """Run the program.

        Parameters
        ----------
        x : Trial, dict or array-like
            The point. A `Trial` lends its id to the folder's name.

        Returns
        -------
        outcome : Outcome
            If every attempt failed, its value is None, or an output is NaN, and its note says why.
        """
        for _ in range(self._retries + 1):
            folder, failure, readout = self._attempt(
                x, trial_name(x.id) if isinstance(x, Trial) else "point"
            )
            outcome, success = self._judge(failure, readout)
            if success:
                break
        if success and self._keep == "failed":
            shutil.rmtree(folder, ignore_errors=True)
        return (
            outcome
            if success
            else Outcome(outcome.value, outcome.constraints, f"{outcome.note} (see {folder})")
        )

    def _serving(self, goal: Goal, space: Space, timeout: float | None = None) -> Self:
        """Return a copy that knows which outputs a run needs. Warn of inputs that would be lost."""
        texts = [*self._templates.values(), *(arg for step in self._steps for arg in step[1:])]
        unfilled = unfilled_files(self._case, self._sources, space.names) if self._case else []
        for message in [*coarse_formats(texts, space), *unfilled]:
            warnings.warn(message, stacklevel=5)
        serving = copying.copy(self)
        serving._n_objectives = len(goal.aims)
        serving._timeout = min(filter(None, (timeout, self._timeout)), default=None)
        if goal.numbered and not self._outputs:
            return serving
        if self._named != bool(goal.objectives):
            raise ValueError(
                "Named outputs go together: give the command outputs, and name the objective among "
                "them, as in direction={'drag': 'minimize'}."
            )
        if lacking := [name for name in goal.names if name not in self._outputs]:
            raise ValueError(f"The command's outputs {list(self._outputs)} lack {lacking}.")
        check_formulas(formulas_of(self._outputs), [*space.names, *self._outputs])
        serving._needed = goal.names
        return serving

    def _discard(self, key: int) -> None:
        """Hear that a successful trial is not the best, or no longer."""
        if folder := last_attempt(self._folder, trial_name(key)):
            shutil.rmtree(folder, ignore_errors=True)

    def _brings(self, file: str) -> bool:
        in_case = (
            self._case is not None and not os.path.isabs(file) and os.path.isfile(self._case / file)
        )
        return in_case or os.path.normpath(file) in map(os.path.normpath, self._templates)

    def _locate(self, step: Any, *, first: bool) -> list[str]:
        if not isinstance(step, list | tuple) or not step:
            raise TypeError(
                f'The command must be a list, such as ["solver", "{{{{chord}}}}"], not {step!r}: '
                "no shell is there to split it."
            )
        program, *args = map(str, step)
        is_path = bool(os.path.dirname(program))
        if not (is_path and self._brings(program)):
            if found := shutil.which(program, path=self._environment().get("PATH")):
                program = os.path.abspath(found)
            elif first or not is_path or os.path.isabs(program):  # else an earlier step may make it
                raise FileNotFoundError(
                    f"The program {program!r} was not found, or is not executable."
                )
        return [program, *(arg if self._brings(arg) else _anchored(arg) for arg in args)]

    def _attempt(self, point: Any, name: str) -> tuple[Path, str | None, Readout]:
        """Run every step in a new folder. Return that, why a step failed, and what can be read."""
        x, absent = (point.x, point._absent) if isinstance(point, Trial) else (point, ())
        if not isinstance(x, Mapping):
            x = {f"x{index}": value for index, value in enumerate(np.ravel(x).tolist())}
        check_formulas(formulas_of(self._outputs), [*x, *absent, *self._outputs])
        steps = [[step[0], *(fill(arg, x, absent) for arg in step[1:])] for step in self._steps]
        files = {file: fill(text, x, absent) for file, text in self._templates.items()}
        files.setdefault("parameters.json", json.dumps(dict(x), default=as_json) + "\n")
        plan = Plan(
            steps,
            files,
            self._case,
            self._stdin,
            self._timeout,
            self._exit_codes,
            self._environment,
        )
        folder, failure = carry_out(plan, self._folder, name)
        remove_stale(
            folder, self._case, {self._output, *(o["file"] for o in self._outputs.values())}
        )
        values = dict.fromkeys(absent, 0) | dict(x)
        if not self._outputs:
            return folder, failure, read_numbers(folder / self._output, self._n_objectives)
        readout = read_folder(folder, self._output, self._outputs, self._constraints, values)
        return folder, failure, readout

    def _environment(self, **more: str) -> dict[str, str]:
        """Return the program's environment. Each entry of `env` may name those before it."""
        env = {**os.environ, **more}
        for name, text in self._env.items():
            env[name] = re.sub(
                r"\$(?:\{(\w+)\}|(\w+))", lambda m: env.get(m[1] or m[2], m[0]), text
            )
        return env

    def _judge(self, failure: str | None, readout: Readout) -> tuple[Outcome, bool]:
        if failure:
            return Outcome(None, note=failure), False
        if not self._named:
            return to_plain_outcome(readout)
        # With no run to say which outputs matter, each must at least be there.
        return to_outcome(readout, self._needed or list(readout.missing), self._n_objectives)


def _anchored(arg: str) -> str:
    is_script = os.path.splitext(arg)[1].lower() in _SCRIPTS and os.path.isfile(arg)
    return os.path.abspath(arg) if is_script else arg
