"""Drive a simulator yourself. Kill this at any moment and run it again: nothing is lost."""

import math

import nioptim as ni


def simulate(chord, blades, section):
    """Stand in for a slow solver, whose stress is in MPa."""
    area = chord * blades
    efficiency = (
        0.72 - 0.1 * math.log(area / 0.7) ** 2 - 0.02 * (section == "flat") - 0.003 * blades
    )
    return {"efficiency": efficiency, "stress": 40 / (chord * area)}


space = {
    "chord": ni.Real(0.1, 0.4),
    "blades": ni.Integer(3, 6),
    "section": ni.Categorical(["cambered", "flat"]),
}
opt = ni.Auto(
    space,
    direction={"efficiency": "maximize"},
    limits={"stress": (None, 215)},
    max_evals=24,
    storage="ask_tell.db",
    random_state=0,
)
while not opt.done:
    for trial in opt.pending or opt.ask():  # after a crash, open trials come first
        opt.tell(trial, simulate(**trial.x))

print(f"efficiency {opt.best_value_:.4f} at {opt.best_x_}")
ni.report(opt, "ask_tell.html")
print("Wrote ask_tell.html")
