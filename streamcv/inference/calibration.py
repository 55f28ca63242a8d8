"""The statistical constants of inference, each with its reason and the benchmark that checks it.

A value is *empirical* if it is a correction with no theory behind its size, and a *convention* if
it is a round number where others nearby might serve. For those, the comment says what the value
trades, and not that it is the best. "Set by" means that it was tuned on that benchmark. After a
change, rerun the section's benchmarks and compare them with docs/figures.md.

Limits on time and memory, and guards against rounding, stay beside the code that they guard.
"""

# ---- Intervals -----------------------------------------------------------------------------------

# A central 95% interval ends at this level, which for a normal is so many standard errors out.
UPPER_LEVEL, Z_95 = 0.975, 1.96

# ---- The long-run variance. Checked by benchmarks/against_arviz.py and calibration.py ------------

# With fewer batch means no error is given: there are hardly any lags to sum. A convention.
FEWEST_BATCHES = 8
# Many chains' batches are joined in pairs while there are over so many in all, which saves time,
# but not until the longest chain has under so many, which would leave it few lags. Conventions.
MOST_BATCHES, FEWEST_BATCHES_PER_CHAIN = 2**14, 16
# The jackknife's groups. More give it more degrees of freedom, but each costs a refit, and shorter
# groups miss slower correlations. A convention.
MOST_GROUPS = 32
# The correction for the estimated mean is first order, and would grow without bound as the lags
# summed near the number of batches. It may at most double the variance. A convention.
MOST_CENTRING_BIAS = 0.5
# Batches this many correlation times long are taken as independent but for a first-order term.
# Fewer leave more bias; more fall back sooner on a noisier sum. A convention.
NEARLY_INDEPENDENT_BATCH = 3
# Standard errors by which Geyer's sum must exceed the shorter one to replace it. Fewer understate
# the ESS by chance; more overlook slow correlations. Empirical.
GEYER_EXCESS = 3.5
# The same trade for the jackknife, and for the variance between whole segments: the chance that
# either replaces a sound estimate. Conventions.
JACKKNIFE_SIGNIFICANCE, SEGMENT_SIGNIFICANCE = 1e-4, 1e-3

# ---- A mean's error and interval. Checked by benchmarks/calibration.py ---------------------------

# A run of a few correlation times has not seen how far the chain wanders, so the plain error is
# multiplied by √(1 + (this / ESS)²): 3% at an ESS of 20. Empirical.
SHORT_RUN_ESS_SCALE = 5
# An interval's degrees of freedom are at most ESS / the first, and fall with the excess kurtosis of
# the batch means times the second. Without them, coverage was 88% to 93% for skewed targets and
# for runs that only just escape `short_run`. Set by benchmarks/calibration.py.
ESS_PER_DOF, KURTOSIS_WEIGHT = 20, 3
# The most standard errors in half of an interval: Student's t with one degree of freedom has 12.7.
MOST_ERRORS_IN_HALF_INTERVAL = 13

# ---- The choices of `auto` and `batch`. Checked by benchmarks/calibration.py ---------------------

# k controls need 3k + 20 draws, and `batch` needs 5k + 30 batches. With fewer, the noise in θ can
# cost more than the controls gain; more would delay the gain. Conventions.
DRAWS_PER_CONTROL, SPARE_DRAWS = 3, 20
BATCHES_PER_CONTROL, SPARE_BATCHES = 5, 30
# The length of `batch`'s batches, in correlation times. Shorter ones pull θ towards that for
# independent draws; longer ones are fewer, so θ is noisier. A convention.
CORRELATION_TIMES_PER_BATCH = 5
# A control is left out if its G has moved each way fewer than so many times, and in under this
# share of the steps. A convention, checked by benchmarks/many_controls.py.
FEWEST_CONTROL_MOVES, RARE_MOVES = 25, 0.05
# The z score from which the increments of F and θᵀU count as related. A convention.
RELATED_INCREMENTS = 3

# ---- Errors of the sd and the quantiles. Checked by benchmarks/calibration_row.py and
# summary_row.py. Each widening trades coverage against agreement with ArviZ ----------------------

# The most that an error is widened for its few degrees of freedom. Empirical.
MOST_WIDENING = 1.15
# A quantile's error rests on an estimated density, so it is multiplied by
# 1 + a / √ESS + b / ESS, with these as a and b. Empirical.
DENSITY_NOISE_ROOT, DENSITY_NOISE_LINEAR = 0.6, 10
# Beside a gap or a long tail one side of a quantile's interval is much the wider. The error is at
# least that side's reach, at two errors of the level, over this. At 2 it would always decide; a
# little more leaves symmetric cases alone. Empirical.
WIDER_SIDE_DIVISOR = 2.25
# A discrete quantile can be wrong on one side only, so the next value is in doubt within so many
# errors of the level: a little over the one-sided 95% point, 1.645.
ONE_SIDED_ERRORS = 1.7
# A variance that came out low by chance has an error that came out lower still. With r its relative
# error, the sd's error is multiplied by (1 + a min(r, b)²)(1 + c / ESS), with these as a, b and c.
# Empirical.
LOW_VARIANCE_WEIGHT, MOST_RELATIVE_ERROR, SD_ESS_SCALE = 2, 0.5, 25
# A run that only just escapes `short_run` has often done so by missing a tail. The sd's error is
# widened by up to this share, which falls from an ESS of 100 to nothing at the given ESS. Without
# it such runs covered 87% to 92%. Set by benchmarks/calibration_row.py.
MISSED_TAIL_WIDENING, MISSED_TAIL_ESS = 0.25, 400
# A target is discrete if it moves over so many times for each distinct value. A continuous one
# moves once for each. A convention.
MOVES_PER_DISCRETE_VALUE = 2
# It is also discrete if at least so many draws are all whole, with quartiles less than so far
# apart: any large value is whole, once it is printed or is a float. Conventions.
FEWEST_FOR_DISCRETE, MOST_WHOLE_VALUES = 16, 1000
# A bin of a discrete target is taken for one value if that has over this share. A convention.
MOSTLY_ONE_VALUE = 0.75

# ---- The Pareto k. Checked by benchmarks/heavy_tails.py ------------------------------------------

# A generalised Pareto has no variance from this shape on.
INFINITE_VARIANCE = 0.5
# Controls that leave over this share of the plain error have not cancelled the tail. A convention.
# For the scale of two groups they leave over half, and their intervals covered 35% to 60%.
ERROR_WITH_TAIL_LEFT = 0.25
# A tail is 3 √ESS effective draws, and at most a fifth of all (Vehtari et al., 2024).
TAIL_DRAWS_PER_ROOT_ESS, LARGEST_TAIL = 3, 0.2
# A smaller tail would lie in the histogram's few outermost bins. A convention.
SMALLEST_TAIL = 0.01
# The weak prior of Vehtari et al. (2024): as much as 10 draws at a shape of 0.5.
PRIOR_DRAWS, PRIOR_SHAPE = 10, 0.5
# No shape is given for a tail of fewer draws, where that prior would weigh over a third, nor for
# one in which no more than this share of the quantiles are distinct. Conventions.
FEWEST_TAIL_DRAWS, FEWEST_DISTINCT_IN_TAIL = 20, 1 / 3
# The quantiles that stand for a tail, and the grid of the fit. More of either cost time. So coarse
# a grid cannot resolve a sharp likelihood, which counts as that of at most 200 draws. Conventions.
TAIL_QUANTILES, PARETO_GRID, MOST_LIKELIHOOD_DRAWS = 32, 24, 200

# ---- Warnings and stopping. Checked by benchmarks/calibration.py and tests/inference -------------

# The ESS that Vehtari et al. (2021) recommend. Their limit on R-hat is `streamcv.result.MAX_RHAT`.
STOPPING_ESS = 400
# Under this ESS an error is itself too uncertain to report without `short_run`, or to test against.
# A convention: the ESS that Vehtari et al. ask of each of four chains.
SHORT_ESS = 100
# An ensemble's mean moves only once a step, so its correlation time is known only from a run many
# times as long, however many walkers add to the ESS. emcee asks for 50. Set by
# benchmarks/ensembles.
ESS_PER_WALKER = 20
# From this ESS for each walker on, the series alone gives the error.
LONG_ENSEMBLE = 100
# `short_run` is also raised if the kurtosis of the batch means leaves their variance fewer degrees
# of freedom than this: it then rests on a few batches. A convention.
FEWEST_KURTOSIS_DOF = 10
# Even a few divergences mean a funnel for a target whose ESS is under this share of the draws, and
# it stays plain. In centred eight schools the share for τ was under 0.15 in all of 45 runs, and its
# adjusted mean up to 14 errors off; in the other form it was over 0.55.
SLOW_BESIDE_DIVERGENCES = 0.15
# A chain with one value is `stuck` from so many draws on. Fewer could be a run of rejections.
# A convention.
FEWEST_FOR_STUCK = 100
# A walker is apart if, after so many steps, its mean is so many of its own errors from the median
# walker's, and such walkers move the overall mean by so many of its errors. Less would take one
# long excursion for a stuck walker. Conventions.
FEWEST_WALKER_STEPS, WALKER_DISTANCE, WALKER_SHIFT = 32, 6, 2
# A walker's mean that is so many robust sds from the median one does not count towards the spread
# between walkers, which would then hide that it is stuck. Under so many walkers, that spread is too
# uncertain to use. Conventions.
OUTLYING_WALKER, FEWEST_WALKERS = 4.5, 6
# That error is at most so many times what a walker's own stretches show, which allows for their
# correlation in a short run. A convention.
OVER_WITHIN_WALKERS = 3
# Chains are identical if so many of their first kept draws are, with so many distinct among them.
# Fewer could agree by chance, for a discrete target or a common start. Conventions.
DRAWS_COMPARED, FEWEST_DISTINCT_DRAWS = 32, 8

# ---- Transients. All conventions, which trade false alarms against missed transients. Checked by
# tests/inference/diagnostics/test_transients.py ---------------------------------------------------

# Batches needed to know the spread that a start is compared with.
FEWEST_BATCHES_FOR_TRANSIENT = 32
# Standard deviations beyond √(2 log N), which the largest of N normal scores seldom exceeds. Batch
# means can be far from normal.
TRANSIENT_MARGIN = 4
# A short transient is one of at least so many stretches. With s others, the threshold is multiplied
# by 1 + the second / s, as their spread is then uncertain.
FEWEST_STRETCHES, FEW_STRETCHES_MARGIN = 8, 8
# A start must also be so many times as far out as any later stretch, which guards against heavy
# tails: for a short transient, and for a far start.
SHORT_BEYOND_LARGEST, FAR_BEYOND_LARGEST = 1.5, 2
# It matters if it moves the estimate by this share of its error.
TRANSIENT_SHIFT = 0.5
# discard="auto" gives up after so many rounds, each a whole inference, or where it would drop more
# than this share of a chain.
MOST_DISCARD_ROUNDS, MOST_DISCARDED = 6, 0.8

# ---- The PG check. Checked by benchmarks/pg_check.py ---------------------------------------------

# The scale of the chance of a false alarm in a whole run. Less would miss more errors in PG.
# A convention.
PG_FALSE_ALARMS = 0.002
# The normal limit needs G to have moved so often each way, and the threshold is multiplied by
# 1 + the second / √moves for the skewness that is left. Without lag pairs, degrees of freedom
# stand for moves. Empirical.
FEWEST_MOVES, SKEWNESS_MARGIN = 30, 2
# For each control. With barely more draws than controls θ fits noise, and the test of θᵀU failed in
# a third to a half of sound runs. With half as many again it failed in none of 360.
DRAWS_TO_TEST_A_COMBINATION = 2

# ---- Learned controls. Checked by `python -m benchmarks.learned` gains, coverage and awkward -----

# Each fold's fit saw the other folds, which ties their errors together a little. Empirical.
CROSS_FITTING_WIDENING = 1.1
# The most that an error is widened for its few degrees of freedom, and for a heavy tail. More
# would give up gains to be surer of coverage. Empirical.
MOST_LEARNED_WIDENING, MOST_TAIL_WIDENING = 1.6, 2
# A tail is light if the central 99% are under so many times as wide as the central 76%. That is 2.2
# for a normal, 3.2 for a Laplace and 6.0 for a t with 2 degrees of freedom, under which learned
# quantiles covered 85%.
LIGHT_RANGE_RATIO = 4
# An error must be under this share of the plain one: of two close ones, chance picks the wrong.
# A convention.
CLEAR_GAIN = 0.85
# Learned controls give the mean unless their error, which is widened, is this many times that of
# the fixed controls. A convention.
OVER_FIXED_CONTROLS = 1.3
# The series may lack some chains or rows, which is harmless only if all are alike. This is the
# classic, looser limit on R-hat (Gelman et al., 2013).
MOST_RHAT_FOR_LEARNED = 1.1
# In normal scores, the largest sd of a node over subsegments. Nodes further apart are those of
# chains in different places, and a second-order correction cannot pool them. A convention.
MOST_NODE_SCATTER = 0.4
# The quartic through five nodes is preferred to the parabola unless its error is so many times as
# large. A convention.
QUARTIC_PREFERENCE = 2
# Quantiles are interpolated in logs if the upper tail is so many times as long as the lower, as for
# a lognormal of log sd 0.7. With less skew that gains little; for a half-Cauchy, up to tenfold.
SKEW_FOR_LOGS = 6
# The slope of the quantile function from the draws may be this many times that from the nodes by
# chance. More widens the error, and beyond its square the quantile stays plain. Empirical.
SLOPE_NOISE = 1.5
# An unvisited region lies several sd out, and so moves the sd more than it does the mean: its floor
# is multiplied by this. Empirical.
SD_FLOOR_FACTOR = 3
# Where only some rows were treated, the floor for an unvisited region is that of those rows. So
# large a share counts as all: a discard or a far start leaves out a few. A convention.
NEARLY_ALL_TREATED = 0.8
# With discrete variables, the floor for an unvisited region is this many times the controls' own
# error, up to the second many times its usual size. Without them, an overlapping mixture's
# intervals covered 79%. Set by benchmarks/gibbs.
MISFIT_FACTOR, RARE_REACH = 10, 6
# A latent label is rare if about so few draws differ from the rest. Its R-hat and its kurtosis then
# go by a handful of moves. A convention.
RARE_DRAWS = 100
# Plain errors by which a control may move a quantile. Chance cannot explain more. A convention.
MOST_QUANTILE_SHIFT = 8
# By the rule of three, an event that was never seen could have been expected three times. This is
# that 95% bound as a standard error.
UNSEEN_ROWS = 3 / Z_95
# The most rows in the floor of a quantile's error. From the square of this many on, the rows where
# a control fails show their own spread. A convention.
MOST_UNSEEN_ROWS = 2.5
# The mass beyond a sound run's last draw is about that of one effective draw, and seldom that of so
# many rows. Fewer would cost such runs some of their gain. A convention.
ROWS_MISSED_BY_CHANCE = 8
# The error of a mass that is known only by extrapolation, as a share of it. At a half, intervals
# for σ in the centred `seeds` covered 86%.
DOUBT_IN_UNREACHED = 0.75
# The next three were set on `python -m benchmarks.learned funnel`. A missed region is taken to be
# at least so many sds from any statistic's mean. At 0.3, medians covered as little as 81%.
LEAST_NECK_DISTANCE = 0.6
# Controls also fail at the lowest draws in a neck, so it counts as so many rows larger. With none,
# medians covered 83% where it was worth 5 rows.
ROWS_BESIDE_NECK = 4
# c, g₀ and the reach in sds of `learned.peaks`. Some levels covered 87% at c = 1, and 62% at 0.
PEAK_FACTOR, PEAK_GAP, PEAK_REACH = 2.0, 0.1, 0.6

# ---- Learned controls against the draws. Checked by `python -m benchmarks.trust` faults and alarms

# The chance, in one estimate, of a false sign of a hard bound. A convention.
FALSE_HARD_BOUNDS = 0.002
# A chain that has been slow to enter a tail overstates its ESS there, so the error of a share of
# draws is multiplied by this. Empirical.
SLOW_TAIL_WIDENING = 1.25
# A sampler fades out in a funnel's neck, so its draws can lack so many times the mass beyond the
# last one. Empirical, from the centred `seeds`. No more than that mass is excused: a convention.
NECK_LACKING, LARGEST_NECK = 2, 0.05
# The draws of a skewed target often fall far short of its variance, so a z score in that direction
# is divided by this. Empirical.
VARIANCE_SHORTFALL = 3
# The tests use Student's t with ESS / this degrees of freedom, for errors that are estimates.
# Empirical.
ESS_PER_TEST_DOF = 10
