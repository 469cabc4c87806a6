"""Move the optimum off the centre, and see which algorithms notice. Needs the plot extra."""

import matplotlib.pyplot as plt

import nioptim as ni

optimizers = {
    "AOA": ni.AOA(unbiased=False),
    "AOA, unbiased": ni.AOA(unbiased=True),
    "AFT": ni.AFT(),
    "random search": ni.RandomSearch(),
}
problems = {
    "Ackley, optimum at the centre": ni.problems.get("ackley", 5),
    "Ackley, optimum moved": ni.problems.get("ackley", 5, shift=1),
}
result = ni.compare(optimizers, problems, n_runs=5, max_evals=2400, random_state=0)
print(result, result.rank_sum("AOA"), sep="\n\n")

figure, axes = plt.subplots(1, 2, figsize=(9, 3.4), sharey=True, layout="constrained")
for problem, ax in zip(problems, axes):
    ni.plot.convergence(result, problem=problem, ax=ax)
axes[0].get_legend().remove()
axes[1].set(ylabel="", ylim=(1e-8, 50))
figure.savefig("centre-bias.png", dpi=100)
print("Wrote centre-bias.png")
