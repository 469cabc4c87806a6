"""The tuned constants of the surrogate layer and of Auto, in one table.

Lengths are in the cube, whose width is 2. Counts are of evaluations, unless they say otherwise.
A pair marked (a, b d) stands for a + b d, with d variables.
"""

from typing import NamedTuple

Normal = tuple[float, float]  # a mean and a standard deviation


class Priors(NamedTuple):
    """Of a Gaussian process. Variances are logarithms, beside that of the trend's linear term."""

    products: Normal = (-1, 2.5)  # the variance of the trend's full quadratic
    squares: Normal = (-1, 2.5)  # of its terms in one variable
    bowl: Normal = (-2, 2.5)  # of its round term
    roughness: Normal = (-2, 4)  # of the Matern term
    range: Normal = (0.3, 0.7)  # the logarithm of that term's length scale
    noise: Normal = (-16, 6)
    remote_noise: Normal = (-10, 6)
    power: Normal = (0.5, 0.5)  # to which positive variables are raised
    lengths: Normal = (0, 0.8)  # the logarithm of each variable's own length scale


# The Gaussian process
LOCAL = Priors()
TURNED = Priors(products=(0.5, 2.5), squares=(0, 2.5), roughness=(-4, 4), lengths=(0, 0.15))
GLOBAL = Priors((-6, 2), (-1.5, 1), (-1.5, 1), roughness=(1, 1), noise=(-10, 4.5))
PARETO = Priors((-12, 0.1), (-1.5, 0.3), (-1, 0.3), (1, 0.3), (0.3, 0.3), (-9, 4.5), power=(1, 0.1))
SUBSETS = Priors(squares=(-30, 1), bowl=(-30, 1), roughness=(0, 1), range=(0, 1), noise=(-1.3, 1))
NOISY = (-2, 2.5)  # the prior of the noise, where the user declares it
PRIOR_REACH = 5  # deviations, beyond which no hyperparameter goes
FIRST_EFFORT, EFFORT = 15, 8  # evaluations of the likelihood, in a first fit and a later one
REFIT, PARETO_REFIT = 18, 30  # a model of n points is fitted again after (n / REFIT)^2 new ones
REMOTENESS = 1.5  # the power of a point's squared distance, or its height, in its noise
# Output warpings: an anchor below the least value or above the greatest, in its distances from the
# median; and a power.
WARPINGS = (
    *((-0.05, 0), (-0.5, 0), (-2, 0), (0.1, 0), (0.5, 0), (2, 0)),
    *((-0.5, 0.5), (-0.5, 1.5), (-0.5, 2)),
)
TAILS = 3  # median deviations, beyond which another warping draws in both tails
STRAIGHT_ODDS, STRAIGHT_OBJECTIVE = 1, 0.2  # for no warping; and more for each objective value

# The archive and the surrogate
CAPACITY, KEPT_OF_BEST = 400, 0.1  # results; and the share that are the best, not the latest
PARETO_CAPACITY, KEPT_OF_FRONT = 200, 2 / 3  # the same, with several objectives
TWINS, TWINS_AT_CENTRE = 0.05, 0.1  # twins are nearer than TWINS (distance + TWINS_AT_CENTRE)
OWN_MODELS = 5  # constraints with hyperparameters of their own; the rest share theirs
FAR_INSIDE = 3  # a constraint that is met by this many of its ranges has no model
MOST_OPTIONS, CHOICE_DISTANCE = 32, 0.5  # a choice with up to so many has an input for each

# An earlier model, as an approximation
DISCREPANCY = (-7, 3.5), (-6, 3.5)  # priors, as in `Priors`: of its share of the kernel; its trend
DISCREPANCY_GRID = -1.33, -0.67, 0, 0.67, 1.33, 2, 2.67  # in their deviations
OFFSET = 100  # the variance of its constant, which is as good as free
NEAR_BEST, NEAR_RADIUS = 0.03, 0.1  # of the first points about its best; of a free trust region
APPROXIMATE = 2  # of its results in a local surrogate, for each of NEIGHBOURS
MISLEADING = 0.35  # the discrepancy's share of both models' spread, beyond which it is dropped

# An objective or a limit that is a maximum
SEGMENTS = 64  # of a curve, among whose greatest values its peaks are found
MOST_PIECES = 32  # that are modelled

# The trust region's solver
STARTS, START_REACH = 32, 0.5  # points from which it picks its start, and their reach in radii
CHANGED_CHOICES = 0.7  # in each of those, on average
CHOICE_CONFIDENCE = 0.6  # the share of the confidence with which another option is judged
ELASTIC_WEIGHT = 100  # the price of letting the constraints yield
SOLVER_CALLS, SOLVER_TOLERANCES = 40, (1e-11, 1e-7)  # of the models; without constraints, and with

# Auto's schedule
GENERATION = 4
REMEMBERED = 64  # generations whose operators the population recalls, and optima that are kept
ROUTES_KEPT = 256  # generations whose late results still reach the method that proposed them
EXACT_DIGITS = 12  # from which values count as not rounded
DESIGN, PARETO_DESIGN, LARGEST_DESIGN = -1, 6, 60  # the initial design has d + DESIGN points
DESIGN_REACH, DESIGN_CANDIDATES = 0.6, 12  # the share of each range that it covers; its pool
RESTARTING = 150  # the opening, in which Bayesian optimisation has every trial
OPENING, SHORT_OPENING = (50, 30), (50, 4)  # (a, b d), up to which its first start may go on
FEW_LEVELS, COARSE_OPENING = 20, 200  # levels too few for CMA-ES; the opening if none has more
FINISH = 50, 8  # (a, b d) at the end, in which it polishes L-SHADE's result
FULL_MODEL, WIDEST_MODEL, WIDEST_CONSTRAINED = 24, 60, 100  # variables
MODELLED = 400, 600  # for each variable, the budget that is all modelled: exact values, rounded
UNMODELLED, MODELLED_DIM = 1000, 10  # and that of which none is; more variables count as these
PARETO_MODELLED = (600, 5000, 10_000), (600, 200, 100)  # budgets, and how much of each is modelled
LARGEST_GENERATION = 128  # that the models of several objectives can afford
# A local search's allowance: its turn (a, b d), its least share and its greatest.
BAYESIAN_ALLOWANCE = (20, 0), 0.5, 1
DESCENT_ALLOWANCE, LATE_DESCENT_ALLOWANCE = ((30, 6), 0.125, 1), ((30, 6), 0.125, 0.4)
LATE_DESCENT = 200  # for each variable
SEPARABLE_ALLOWANCE, COUPLED_ALLOWANCE = ((0, 20), 0.3, 0.9), ((0, 4), 0, 0.5)
# The survey, which estimates the noise and tests for separability: when, how often, up to what d.
SURVEY_AFTER, SURVEY_ROUNDS, WIDEST_SURVEY = 100, 4, 200
JITTER = 1e-6, 0.01  # the shares of a value between which a twin's difference counts as noise
COUPLING = 0.02  # the largest interaction, as a share of the values' range, that counts as none
LSHADE_BUDGET = 500, 10_000  # for each variable, what must be left for L-SHADE to take over

# Bayesian optimisation. A step is its region's size, its confidence and its caution.
STEPS = (1, 0, 1), (1.5, 1.5, 0), (0.4, 1.5, 3), (0.7, 3, 2)
SINGLE_STEPS = (1, 0.5, 0.5), (1, 1.5, 0.5), (1, 0.7, 1), (0.7, 3, 0.3)  # one point at a time
MOST_STEPS = 16  # that one generation solves for
RADIUS, MOST_RADIUS, LEAST_RADIUS = 0.4, 0.8, 1e-15
GROWTH = 1.5  # the radius is at least this many times the last move
HALVING = 3, 0.5  # (a, b d) steps, in which it otherwise halves
SHORT_STEP = 1.7  # how much faster it does after a short move
ZOOM = 0.4  # by which it shrinks for each step that fails to improve on the user's own point
NARROWEST = 0.1  # the least share of the radius that a variable has
TURN_AFTER = 3  # results for each variable, before the region turns
TURNING, MOST_TURNS, LONGEST_AXIS = 0.06, 10, 1e4  # towards the curvature, for each result
NEIGHBOURS, MOST_NEIGHBOURS = (8, 5), 200  # (a, b d) results that a local surrogate is fitted to
REACH, CHOICE_OFFSET = 100, 2  # in radii: how far those may lie, and how far another option does
LEAST_CONFIDENCE = 1  # of the lower bound by which a step is accepted
DISTINCT = 0.1  # a step's least distance from other points, as a share of its length
PATIENCE = 12, 2  # (a, b d) steps without a gain, which end a start
WORTH, SETTLED = 0.01, 1e-9  # a gain must be these shares of the gap to the best, and of the value
PENALTY, MOST_PENALTY, PENALTY_FADING = 2, 1e3, 0.8
BASIN = 0.3  # the distance from an optimum within which no later start has its centre
CANDIDATES, MOST_GLOBAL, SPACING = 400, 80, 0.1  # of global steps: pool, results fitted, their gap

# Gauss-Newton steps, for a misfit
RESIDUALS = Priors(
    (-5, 2), (-5, 2), (-10, 1), (-8, 2.5), (1.5, 0.5), (-22, 4), power=(1, 0.5), lengths=(0, 0.5)
)
LEADING_COMPONENTS = 3  # of the residuals, which set the hyperparameters
MISFIT_FITTED = 1.5  # results for each variable, up to which those are not fitted
MISFIT_NEIGHBOURS = 4, 3  # as NEIGHBOURS, where the residuals are all that is modelled
ITERATIONS, BACKTRACKS = 6, (1, 0.5, 0.2, 0.05)  # of Levenberg-Marquardt on the model
FIRST_RADIUS, WIDEST = 0.8, 2  # of its trust region, which is a ball
SHRINKING, STRETCH = 0.5, 2  # the radius after a round, in radii; and at least, in moves
CAUTION = 0.5  # of the first step, as in STEPS
OTHER_LENGTHS = (0.4, 2), (2.5, 0)  # of the next, as multiples of its length; and their caution
AROUND, AROUND_CONFIDENCE = 0.3, 2  # the region of the rest, about the first, in its lengths
FIRST_WIDTH, LAST_WIDTH = 0.2, 4e-3  # of the geometry steps that open a start, and that end it
CREEPING = 0.1  # a start creeps if it takes less than this share off the misfit within PATIENCE
POISED, POISED_REACH = 0.1, 3  # in widths: how far a point must add a direction, and may lie

# Guided CMA-ES
SIGMA = 0.3  # the first step size
GUIDED_RADII = 4, 1, 2, 0.5  # of its trust regions, in standard deviations
GUIDED_FITTED, MOST_FITTED = 2.4, 320  # results for each term of a quadratic, and at most
WIDE_FITTED, NOISY_FITTED = 160, 120  # with more variables than FULL_MODEL; under noise, at least
CHECKED, TRUSTED = 12, 0.25  # the latest predictions, and the Kendall's tau that earns trust
PULL = 0.45  # how far the mean then moves to the best point
NARROW = 0.03  # the deviation below which equal values end a start
SIGNAL, MOST_SIGNAL = 4.5, 100  # how far above the noise the samples' values are kept
SIGNAL_RATES, WIDENING = (0.9, 1.06), 1.05  # for that, as a quadratic fails or holds; for sigma
NOISE_RISE, NOISE_DRIFT = 1.6, 1.003  # it fails if the noise seems this much above its least
AGREEING = 1.5  # deviations of the noise, within which surrogates' minima are averaged

# Descent
DESCENT_MEMORY, DESCENT_PATIENCE, DESCENT_WORTH = 100, 3, 0.003  # steps; steps; as WORTH
LINE_STEPS, SHORTER_STEPS = (3, 1, 0.25, 0.03), (0.2, 0.03, 3e-3, 1e-4)  # multiples tried

# Several objectives: the models
PARENTS = 15  # for each objective
PARETO_CANDIDATES, EVOLUTION_ROUNDS = 60, 7
RAYS, EVOLUTION_RAYS, DRAWS = 2000, 600, 3  # along which volumes are measured; mirrored outcomes
OPTIMISM = -1, 0.5  # in deviations; mostly negative, or steps would chase errors at the bounds
RISK = 0.3  # the share of the covered volume that an infeasible candidate loses
FRONT_SPACING = 1e-4  # the least distance of a new point from those that are known
EXPLORING, LOW_GAIN = (0.05, 0.3), 1e-3  # the share of points that explore; and once gains are low
FLOORED = 0.9  # the chance that a least value which several points share is taken for a floor
NEGLIGIBLE = 1e-3  # of the front's range, a gain too small to set its scale
BEYOND, BEYOND_DECADES = 0.3, (-0.5, 0.7)  # the chance of looking past its ends, and how far

# Several objectives: the population
MEMBERS = 10, 27  # for each objective, at first and at last
MANY_MEMBERS = 70, 130  # in all, with more than three objectives
OPERATOR_CHANCES = 0.05, 0.05, 0.17, 0.28  # at least; the rest goes by their success
FADING = 0.95  # of that success, for each generation
ENDS = 0.25  # the share of children whose parent is best in one objective
JUMPS = -1.5, -0.1  # the logarithms between which a mutation's scale lies
