"""``nioptim check``."""

from argparse import Namespace
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..core._checks import prefixed
from ..core._goal import Goal
from ..core._records import FAILED
from ..core._text import parse_number
from ..core._told import MISFIT, read_one
from ..core._trial import Outcome, Trial
from ..programs._attempt import QUEUED
from ..programs._folders import new_folder
from ..programs._output import Reading
from ..programs._readout import Readout
from ..run._ranking import failure_reason, verdicts
from ..space._space import Space
from ..study._study import Study
from ._exits import OK, NoSolution
from ._printing import print_check


def check(args: Namespace) -> int:
    """Run one trial without recording it, and print how each output was read."""
    study = Study(args.study)
    study.optimizer()._check_parameters()
    space = study.region.space
    x = study.first_point() if args.trial is None else _design(study, args.trial.strip())
    changes = dict(_change(word, study) for word in args.set)
    study.constants |= {name: v for name, v in changes.items() if name in study.constants}
    x = _moved(x, {name: v for name, v in changes.items() if name in space.names}, space)
    command = study.command()._serving(study.goal, space)
    trial = Trial(0, x, tuple(name for name in space.names if name not in x))
    attempt = partial(command._attempt, trial, new_folder(study.folder, "check"), QUEUED)
    folder, _, failure, readout = ran = _on_cluster(study, attempt) if args.cluster else attempt()
    reason = _judge(command._outcome(ran), readout, study.goal)
    print_check(folder, x | study.constants, failure, readout, study.goal)
    if reason:
        raise NoSolution(f"This trial would fail: {reason}")
    print("This trial would succeed. It was not recorded.")
    return OK


def _on_cluster(study: Study, attempt: Callable[[], Any]) -> Any:
    """Return what `attempt` returns in a job of the study's cluster."""
    from ..execution.cluster._opening import call_on_cluster

    if study.cluster is None:
        raise ValueError(f"--cluster needs a [cluster] table in {study.path.name}.")
    return call_on_cluster(study.cluster, study.folder, attempt)


def _design(study: Study, which: str) -> dict[str, Any]:
    """Return the variables of the trial that --trial names."""
    if which != "best" and not which.isdecimal():
        raise ValueError(f"--trial takes a trial's id or best, not {which!r}.")
    run = study.visit(any_question=True)
    with run.reading():
        if which != "best":
            run.trials.check_handed_out([int(which)])
            return run.space.named(run.trials.codes(np.array([int(which)]))[0])
        if (best := run.ranking.best()) is None:
            raise ValueError("No trial is best yet. Give --trial an id.")
        return run.space.named(best.codes)


def _change(word: str, study: Study) -> tuple[str, Any]:
    """Return the name and the value that one --set gives."""
    name, equals, text = (part.strip() for part in word.partition("="))
    if not equals:
        raise ValueError(f"--set takes NAME=VALUE, not {word!r}.")
    if name not in (names := [*study.constants, *study.space]):
        raise ValueError(f"--set: {name!r} is no constant or variable. They are {names}.")
    if isinstance(old := study.constants.get(name), str):
        return name, text
    choices = {str(choice): choice for choice in getattr(study.space.get(name), "choices", ())}
    number = parse_number(text)
    if choices:
        if text not in choices and number not in choices.values():
            raise ValueError(f"--set: {name} must be one of {list(choices)}, not {text!r}.")
        return name, choices.get(text, number)
    if number is None or not np.isfinite(number):
        raise ValueError(f"--set: {name} must be a number, not {text!r}.")
    return name, int(number) if isinstance(old, int) and number.is_integer() else number


def _moved(x: dict[str, Any], changes: dict[str, Any], space: Space) -> dict[str, Any]:
    """Return the design with its variables changed. It may lie beyond their bounds."""
    with prefixed("That design does not suit the study (see --set)"):
        moved = space.named(space.codes(x | changes, anywhere=True))
    if idle := sorted(changes.keys() - moved.keys()):
        raise ValueError(f"--set: {idle[0]} is no part of this design, by its `when`.")
    return moved


def _judge(outcome: Outcome, readout: Readout, goal: Goal) -> str:
    """Return why a run would fail or refuse this outcome, or "". Add any misfit to the readout."""
    found = {name: reading.value for name, reading in readout.found.items()}
    if curves := [name for name in goal.names if isinstance(found.get(name), np.ndarray)]:
        return f"{curves[0]} is a curve, and a goal, a min or a max needs one number"
    told = goal.with_misfits(read_one(outcome))
    if reason := told.remarks[0].unread.get(MISFIT):
        readout.missing[MISFIT] = reason
    elif goal.matches and isinstance(misfit := told.outputs.get(0, {}).get(MISFIT), float):
        readout.found[MISFIT] = Reading(misfit, f"the match of {', '.join(dict(goal.matches))}")
    return failure_reason(goal, told) if verdicts(goal, told)[0][0] == FAILED else ""
