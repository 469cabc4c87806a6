"""How the command can end."""

OK, NO_SOLUTION, MISTAKE, NOTHING_TO_ASK, INTERRUPTED = 0, 1, 2, 3, 130


class NoSolution(Exception):
    """The command worked, but the run has nothing to show."""
