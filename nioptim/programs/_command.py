"""An objective that runs an external program."""

import copy as copying
import json
import os
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from .._old_pickles import upgraded
from .._public import public
from ..core._access import EVERYONE, access_of
from ..core._checks import check_number, check_option
from ..core._goal import Goal
from ..core._records import UNSUCCESSFUL, Attempt
from ..core._told import Remarks
from ..core._trial import Outcome, Trial
from ..run._attempts import next_try
from ..space._literals import as_json
from ..space._space import Space
from ..space.region._formula import check_formulas
from ..space.region._region import numeric_names
from ..versions import _files
from ..versions._fingerprint import OBJECTIVE, Fingerprint
from ._attempt import QUEUED, ExecutionPlan, failure_of, see_through
from ._environment import check_scripts, environment, in_study, locate
from ._folders import (
    check_case,
    check_copied,
    inside_folder,
    new_folder,
    place_templates,
    read_template,
    remove_folder,
    remove_stale,
)
from ._inputs import Text, check_formats, check_placeholders
from ._logs import check_markers, compile_pattern, failure_in_logs
from ._output import written_files
from ._readout import (
    Readout,
    check_constants,
    check_distinct,
    check_outputs,
    formulas_of,
    numeric_constants,
    read_folder,
    read_numbers,
    to_result,
)
from ._supervisor import FORBIDDEN, SUCCESS, Status
from ._template import fill


class Ran(NamedTuple):
    """What one attempt has left."""

    folder: Path
    status: Status  # without an end if the attempt was cut short
    failure: str  # why the program failed, whatever its outputs are
    readout: Readout = Readout({}, {}, [])


@public
class Command:
    r"""A black-box objective that runs an external program, such as a simulator, for each trial.

    Each trial has a folder of its own, and no shell is involved.

    In arguments and templates, ``{{chord}}`` or ``{{chord:.4f}}`` stands for a variable's value.
    With no format, a float has as many digits as fit in 20 characters. In arguments, single braces
    work too, but a misspelt name in them is left as text, as is ``${chord}``. A box's variables are
    ``x0``, ``x1`` and so on, and an absent one is empty. Double braces may hold a formula of
    variables and constants, such as ``{{chord / 3:.6f}}``. The folder also gets
    ``parameters.json``, ``stdout.log`` and ``stderr.log``. A crash, a timeout or unreadable output
    makes a failed trial with its reason.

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
        ``key`` (a dotted path into JSON), ``column`` (a heading or number in a table) and
        ``formula`` (of variables, constants and other outputs). ``file`` says where to look, and
        may hold ``*``. ``reduce``, such as ``"last"``, ``"mean"`` or ``"absmax"``, makes one number
        of all the rows or matches, or of the ``last`` so many; ``"none"`` keeps them as a curve. A
        table needs it, unless it has one row, or a time or a step. ``after`` is a pattern for the
        title that they follow. ``axis`` is another column: it weights a mean or an
        ``"integral"``, and a curve's becomes the output ``<name>_axis``.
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
        Which folders to keep. "best" keeps the failed too, and the whole Pareto front, and works
        only through `Optimizer.fit`.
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
    source : path or list of paths, optional
        Shell scripts that set up the programs' environment, such as OpenFOAM's ``etc/bashrc``.
        Each process sources them once, with bash. `env` applies after them.
    constants : dict, optional
        Numbers or text by name, for arguments, templates and formulas.
    require : list of str, default=()
        Regular expressions. A trial fails unless its programs print each of them.
    fail_if : list of str, default=()
        Regular expressions. A trial is stopped and fails if its programs print any, with that line
        as its note.
    """

    _n_objectives = 1  # of the run that it serves
    _access = EVERYONE  # who may read its trials' folders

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
        source: str | os.PathLike[str] | Sequence[Any] | None = None,
        constants: Mapping[str, Any] | None = None,
        require: Sequence[str] = (),
        fail_if: Sequence[str] = (),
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
        self._scripts = check_scripts(source)
        self._constants = check_constants({} if constants is None else constants)
        self._require = check_markers("require", require)
        self._fail_if = check_markers("fail_if", fail_if)
        self._folder = Path(folder).expanduser().absolute()
        self._case = None if copy is None else Path(copy).expanduser().absolute()
        if self._case is not None:
            check_case(self._case, self._folder)
        placed = place_templates(templates or {}, self._case)
        self._templates = {name: read_template(path) for name, path in placed.items()}
        self._sources = {name: path.absolute() for name, path in placed.items()}
        self._access = access_of(*placed.values())
        variables = environment(self._scripts, self._env)
        typed = [args] if steps is None else steps
        self._steps, self._own_files = locate(typed, self._brings, variables.get("PATH"))
        self._own_scripts = in_study(self._scripts)
        self._roots = in_study(variables.get("PYTHONPATH", "").split(os.pathsep))
        words = {os.path.normpath(w) for s in self._steps for a in s for w in a.split() or "."}
        for name, path in placed.items() if not isinstance(templates, Mapping) else ():
            if path.name in words and not self._brings(path.name):
                raise ValueError(
                    f"The arguments name {path.name}, but its template is filled where it lies, as "
                    f"{name}. Use that name, or give templates as {{{path.name!r}: {str(path)!r}}}."
                )
        self._stdin = None if stdin is None else inside_folder(stdin)
        if stdin is not None and stdin != "parameters.json" and not self._brings(stdin):
            raise ValueError(f"stdin must be in the trial's folder: add {stdin!r} to templates.")

        self._output = "stdout.log" if output is None else inside_folder(output)
        self._named = bool(outputs)
        self._outputs = check_outputs(
            outputs or ({} if value is None else {"value": value}), self._output
        )
        check_distinct(self._constants, self._outputs, "an output")
        self._constraints = [compile_pattern(pattern).pattern for pattern in constraints]
        self._needed: list[str] = []  # the outputs that a run's goal needs
        self._keep, self._exit_codes = keep, sorted(map(int, exit_codes))
        self._timeout, self._retries = timeout, retries

    def __repr__(self) -> str:
        return f"Command({f'steps={self._steps}' if self._steps[1:] else self._steps[0]})"

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(upgraded("Command", state))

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
        name, attempts = x.id if isinstance(x, Trial) else "point", [Attempt()]
        while True:
            ran = self._attempt(x, new_folder(self._folder, name), QUEUED)
            value, constraints, remarks = self._result(ran)
            # With no run to say which outputs matter, each must at least be there.
            reason = remarks.reason or remarks.explain_unread()
            if not (reason and next_try(attempts).may_fail_again(self._retries)):
                break
            attempts.insert(0, Attempt(ending=UNSUCCESSFUL))
        if self._keep == "failed" and not reason:
            remove_folder(ran.folder)
        return remarks._replace(reason=reason).on(value, constraints)

    def _serving(self, goal: Goal, space: Space, timeout: float | None = None) -> Self:
        """Return a copy bound to one run's goal. Refuse values that would miss the program."""
        check_distinct(self._constants, space.names, "a variable")
        names = [*space.names, *self._constants]
        numbers = numeric_constants(self._constants)
        check_placeholders(self._texts(), names, [*numeric_names(space), *numbers])
        check_formats(self._texts(), space, self._constants)
        if self._case:
            check_copied(self._case, self._sources, names)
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
        if lacking := [name for name in goal.needed if name not in self._outputs]:
            raise ValueError(f"The command's outputs {list(self._outputs)} lack {lacking}.")
        for name in goal.names:
            if self._outputs.get(name, {}).get("reduce") == "none":
                raise ValueError(f"{name!r} is a curve, and a goal or a limit needs one number.")
        check_formulas(formulas_of(self._outputs), [*space.names, *numbers, *self._outputs])
        serving._needed = goal.needed
        return serving

    def _texts(self) -> list[Text]:
        texts = [Text(str(self._sources[name]), text) for name, text in self._templates.items()]
        return texts + [Text("the arguments", arg, True) for s in self._steps for arg in s[1:]]

    def _fingerprint(self) -> Fingerprint:
        """Return what defines the simulator, as it is on disk now."""
        settings = {
            "the standard input": self._stdin,
            "the patterns of require": self._require,
            "the patterns of fail_if": self._fail_if,
            "the patterns of the constraints": self._constraints,
            "the output file": self._output != "stdout.log" and self._output,
        }
        inputs = _files.of_templates(self._templates) | _files.of_settings(settings)
        inputs |= _files.of_case(self._case, self._sources)
        inputs |= _files.of_steps(self._steps, self._own_files)
        parts = _files.of_scripts(self._steps, self._own_files, self._own_scripts, self._roots)
        parts |= {OBJECTIVE: "a program", "env": _files.of_env(self._env)}
        constants = _files.of_constants(self._constants)
        return Fingerprint(constants, _files.of_outputs(self._outputs), inputs, parts)

    def _rules(self) -> dict[str, Any]:
        """Return, as JSON data, the attributes by which an attempt's folder is judged."""
        names = ("_exit_codes", "_output", "_outputs", "_constraints", "_require", "_fail_if")
        return {name: getattr(self, name) for name in names}

    def _brings(self, file: str) -> bool:
        """Tell whether `copy` or `templates` put this file in each trial's folder."""
        in_case = (
            self._case is not None and not os.path.isabs(file) and os.path.isfile(self._case / file)
        )
        return in_case or os.path.normpath(file) in map(os.path.normpath, self._templates)

    def _attempt(self, point: Any, folder: Path, status: Status) -> Ran:
        """See through the attempt whose folder last had this status, and read its outputs."""
        x, absent = (point.x, point._absent) if isinstance(point, Trial) else (point, ())
        if not isinstance(x, Mapping):
            x = {f"x{index}": value for index, value in enumerate(np.ravel(x).tolist())}
        check_distinct(self._constants, [*x, *absent], "a variable")
        values = {**x, **self._constants}
        check_formulas(formulas_of(self._outputs), [*values, *absent, *self._outputs])
        try:
            plan = self._plan(x, values, absent)
        except ArithmeticError as error:
            return Ran(folder, {"end": ""}, str(error))
        folder, status = see_through(plan, folder, status)
        if "end" not in status:
            return Ran(folder, status, "it was stopped from outside")
        # After a crash, a line of `require` is bound to be missing.
        has_crashed = status["end"] != SUCCESS
        in_logs = failure_in_logs(folder, () if has_crashed else self._require, self._fail_if)
        is_explained = not has_crashed or (in_logs and status["end"] == FORBIDDEN)
        failures = in_logs, None if is_explained else failure_of(plan, folder, status)
        files = {self._output, *(spec["file"] for spec in self._outputs.values())}
        remove_stale(folder, self._case, files)
        find = partial(written_files, folder, case=self._case, inputs=[*plan.files])
        if self._outputs:
            values = dict.fromkeys(absent, 0) | values
            readout = read_folder(find, self._output, self._outputs, self._constraints, values)
        else:
            readout = read_numbers(find(self._output)[-1], self._n_objectives)
        return Ran(folder, status, "; ".join(filter(None, failures)), readout)

    def _plan(self, x: Mapping[str, Any], values: dict[str, Any], absent: Any) -> ExecutionPlan:
        check_placeholders(self._texts(), [*values, *absent], None)
        steps = [[s[0], *(fill(arg, values, absent, True) for arg in s[1:])] for s in self._steps]
        files = {file: fill(text, values, absent) for file, text in self._templates.items()}
        files.setdefault("parameters.json", json.dumps(dict(x), default=as_json) + "\n")
        executable = [name for name, path in self._sources.items() if os.access(path, os.X_OK)]
        executable += [step[0] for step in steps]
        limits = self._timeout, self._exit_codes, self._fail_if
        env = partial(environment, self._scripts, self._env)
        return ExecutionPlan(
            steps, files, executable, self._access, self._case, self._stdin, *limits, env
        )

    def _result(self, ran: Ran) -> tuple[Any, Any, Remarks]:
        """Return an attempt's value, its constraints, and its folder and reasons."""
        if ran.failure:
            return None, (), Remarks(reason=ran.failure, folder=str(ran.folder))
        value, constraints, remarks = to_result(ran.readout, self._needed if self._named else None)
        return value, constraints, remarks._replace(folder=str(ran.folder))

    def _outcome(self, ran: Ran) -> Outcome:
        *numbers, remarks = self._result(ran)
        return remarks.on(*numbers)
