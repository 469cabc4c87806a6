"""``nioptim check``."""

from argparse import Namespace

from ..core._trial import Trial
from ..study._study import Study
from ._exits import OK, NoSolution
from ._printing import print_check


def check(args: Namespace) -> int:
    study = Study(args.study)
    study.optimizer()._check_parameters()
    space, x = study.region.space, study.first_point()
    command = study.command()._serving(study.goal, space)
    trial = Trial(0, x, tuple(name for name in space.names if name not in x))
    folder, failure, readout = command._attempt(trial, "check")
    outcome, success = command._judge(failure, readout)
    print_check(folder, x, failure, readout, study.goal)
    if not success:
        raise NoSolution(f"This trial would fail: {outcome.note}")
    print("This trial would succeed. It was not recorded.")
    return OK
