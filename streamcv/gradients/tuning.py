"""The statistical constants of the learned controls, in the order of the steps that use them.

They decide how much a control gains and what it costs. Its mean is zero for any of their values.

Percentages are changes in the geometric-mean gain when one constant is halved or doubled, from
`python -m benchmarks.learned.constants`. It checks these values, and did not set them. It goes by
reported errors, on two runs each of garch (d = 4), schools (10), horseshoe (42), irt (144) and
radon (175, with only 500 draws). A constant with no figure is a convention.
"""

# learned/coordinates.py

# More can follow more levels of a hierarchy, and add terms to fit. Within 6% either way.
SCALE_COORDINATES = 4
# So many coordinates, beside the scales, may act on all the others. Up to this dimension there are
# all second-order controls. Within 7% either way.
GLOBAL_COORDINATES = 12
# Bounds the regressions, whose cost is cubic in the active coordinates.
MOST_ACTIVE = 1100
# Fewer rows for each active coordinate overfit; more leave coordinates out. It binds only on radon,
# where 2 gains 75% and 6 loses 87%.
ROWS_PER_ACTIVE = 3
# Arrays up to this size are made active, and global, before any larger one.
SMALL_ARRAY = 12
# So many of the largest arrays get joint fields, five each.
MOST_ARRAYS = 4
# An array up to this size counts as scalars: it is favoured as a scale, and gets no joint fields.
SCALAR_LIKE = 3
# What a scalar's evidence of being a scale is multiplied by.
SCALAR_FAVOUR = 10.0
# A squared z-score, here two standard errors, under which an interaction counts for nothing.
INTERACTION_NOISE = 4.0
# The bound of `soft_clip`, in sds. Lower limits the leverage of outlying draws; higher stays closer
# to a polynomial. Half changes under 4%, and double loses 10% on irt.
SOFT_CLIP = 3.0
# Where a scale's sigmoids are centred, in sds. Within 7% either way.
SCALE_KNOTS = (-1.0, 0.6)
# The range of those sigmoids' steepness. Within 4% either way.
SCALE_STEEPNESS = (1.5, 4.0)

# learned/directions/search.py

# Rows on which a target's ranks are compared with each coordinate's. Fewer are quicker, and take
# more near matches for exact ones.
ROWS_TO_MATCH = 200
# A direction drops weights under so many standard errors, or under this share of the largest.
# Keeping more fits closer, and costs a component of every field for each.
WEIGHT_Z_SCORE = 3.0
NEGLIGIBLE_WEIGHT = 1e-3
# Against overfitting, these bound the predictors: the inactive ones that a direction may add, and
# those beside a product.
ROWS_PER_EXTRA_PREDICTOR = 6
ROWS_PER_PRODUCT_PREDICTOR = 10
# The search for a product screens so many coordinates as its effect. More take longer.
PRODUCT_CANDIDATES = 6
# A product must divide the linear fit's residual variance by this.
PRODUCT_IMPROVEMENT = 2.0
# The most r in any exp(r x), here and in the features. Beyond it a few draws would make up the
# whole sum of squares.
MOST_LOG_SD = 3.0

# learned/directions/varying.py. These were set on models with two and three correlated effects.

# It is tried where a direction leaves this share of the variance, and kept if it has under the
# second share of that one's rank gap. Conventions.
LEAST_TO_EXPLAIN, VARYING_GAP = 1e-4, 0.5
# The rough fit has so many effects and polynomials. More take longer. Conventions.
VARYING_EFFECTS, ROUGH_POLYNOMIALS = 8, 10
# An effect or a scale stays if its median squared slope is over this. With a fifth of it, false
# ones stay too. Any that is dropped leaves about this share of the variance.
LEAST_SQUARED_SLOPE = 1e-3
# A fit takes so many rows, and a run must have so many for each term. Conventions.
VARYING_ROWS, ROWS_PER_VARYING_TERM = 1000, 5

# learned/design.py

# A target gets the feature exp(r a) if its log has at least this sd, below which that is nearly
# linear, and a correlation with a that is this close to 1.
LEAST_LOG_SD = 0.1
LOG_LINEAR_TOLERANCE = 1e-3
# Its Pareto shape, from this share of the draws, must also be well under 1/2. Conventions. That
# admits an inverse gamma of shape 4 or more, whose sd gains up to ten times as much by it.
HILL_SHARE, MOST_HILL_SHAPE = 0.05, 0.35
# Beside the scales, a target takes up to so many covariates whose interaction with it has this
# z-score. Each adds a feature. They serve local scales, as in a horseshoe.
INTERACTING_COVARIATES = 2
INTERACTION_Z_SCORE = 4.0

# learned/fields.py

# The basis has so many terms, and so many more for each coordinate, up to the third. Its cost is
# cubic in the terms.
TERMS_AT_FIRST, TERMS_PER_COORDINATE, MOST_TERMS = 250, 3, 800
# Fewer rows for each term overfit and cost more; more leave terms out.
ROWS_PER_TERM = 4
# Prior sds of the standardised coefficients. Only their ratios matter, since the penalty is tuned.
# Terms that come in great numbers are shrunk most.
PRIOR_SD_CONSTANT = 10.0  # constant fields
PRIOR_SD_LINEAR = 1.0  # joint and global dilations, and other fields that are linear in x
PRIOR_SD_GLOBAL = 0.5  # joint and global fields, times a scale's soft clip
PRIOR_SD_GLOBAL_SIGMOID = 0.25  # the same, times its sigmoids
PRIOR_SD_LOCAL_LINEAR = 0.1  # a local coordinate's dilation
PRIOR_SD_LOCAL = 0.05  # a local coordinate's fields, times a function of a scale
# Cross-validation charges each degree of freedom so many times, since a chain's draws are worth
# fewer independent ones. Half changes under 5%, and double loses 19% on irt.
GCV_INFLATION = 2.0

# learned/features.py and learned/multipliers.py

# The sigmoids of the direction and of the first covariate, in sds. Closer or steeper ones
# follow finer detail over less of the range. Each is within 4% either way.
FEATURE_KNOTS = (-1.8, -0.9, 0.0, 0.9, 1.8)
FEATURE_STEEPNESS = 2.5
# So many of the scales' polynomials multiply G. With none a mixture loses 23%; 8 add 1%.
POLYNOMIALS_BY_FIELD = 4
# The normal Stein solution is held constant beyond so many sds, and its threshold is kept within so
# many, so that its factor exp(u²/2) stays moderate. Half loses up to 17% and 80% respectively;
# double changes under 1%.
NORMAL_REACH = 6.0
THRESHOLD_REACH = 4.0

# learned/combination.py and learned/model.py

# The factor in the ridge penalty: less overfits, and more shrinks a useful control. Within 2%
# either way.
COMBINATION_PENALTY = 4.0
# The further penalty on controls from marginal scores. With none, a run of a normal posterior
# often loses most of a gain in the tails. More caps the gain of a scale.
MARGINAL_PENALTY = 1e-4
# More folds fit each control on more of the rows, and each costs a fit of the fields. Half loses
# 2% to 18%, and double gains up to 3%.
FOLDS = 4

# learned/latent.py. Checked by `python -m benchmarks.gibbs`.

# Bound the polynomials. More follow a conditional mean more closely, and cost more. Conventions.
MOST_DEGREE, MOST_POLYNOMIALS, ROWS_PER_POLYNOMIAL = 7, 300, 10
# Prior sds, on the scale of those for the fields: of a residual, and the factor for each degree of
# a polynomial beyond the second. Conventions.
PRIOR_SD_RESIDUAL, PRIOR_SD_BY_DEGREE = 1.0, 0.5
# A residual is used if its label has moved about 25 times each way, as for a control with a PG.
FEWEST_SIGN_CHANGES = 50

# learned/scales. These were set on the mixed models of `python -m benchmarks.learned scales`, but
# for the two that it sets aside. A percentage is for their scales, unless it says otherwise.

# Fewer rows are too few for the conditionals. A convention.
FEWEST_ROWS_FOR_SCALES = 400
# So many scales get marginal scores, if each has this share of the first one's evidence. Any other
# is fitted as an effect. More leave each scale fewer of the polynomials. Three correlated effects
# and a residual sd need 7.
MOST_SCALES, STRONG_SCALE = 7, 0.004
# The polynomials of the scales. With 16 the scales lose 15%; more cost time as their square.
SCALE_POLYNOMIALS, MOST_POWER = 24, 8
# Bounds on the sd by which a scale's powers are ranked, so that none takes all or gets none.
SCALE_SPREADS = (0.1, 0.3)
# The soft clips of a polynomial's first, second and later factors, in sds. Higher follows a tail
# more closely, and lets one far draw weigh more.
POWER_BOUNDS = (20.0, 6.0, 3.0)
# How many of the polynomials multiply a parent's term; a term for the skew or for a likelihood that
# is not normal; and a term in the search for parents. More fit closer, and take longer.
POLYNOMIALS_BY_PARENT, FEW_POLYNOMIALS, POLYNOMIALS_FOR_GRAPH = 18, 4, 7
# A parent needs this z-score and this partial correlation. The first allows for the d² entries
# that are tested. Weaker ones than the second would fill the graph, and explain next to nothing.
PARENT_Z_SCORE, LEAST_PARTIAL_CORRELATION = 4.5, 0.003
# The graph is found from at least so many rows, and four for each effect. All take longer, and gain
# under 3%.
GRAPH_ROWS = 1900
# So many of an effect's parents have terms of their own, in at most so many sums in all.
PARENTS_ALONE, MOST_SUMS = 2, 4
# A conditional is fitted on so many rows, of which this share is from the scales' tails. With 400
# the scales lose 15%; the time is in proportion.
CONDITIONAL_ROWS, TAIL_SHARE = 640, 0.5
# The ith polynomial's penalty is the first × i to the second × the noise, which at the first step
# is taken as this share of the misfit. Less lets the fit run wild where draws are few, and more
# keeps it from following correlated effects.
CONDITIONAL_PENALTY, PENALTY_POWER, FIRST_NOISE_SHARE = 30.0, 3, 0.003
# The fit ends after so many steps, or once a step divides the misfit by less than the second, or
# brings it under the third. With 3 steps the scales lose 22%, and with 5 a deep funnel may lose all
# its gain. Most fits end well before. With a progress of 2 the scales lose 4%.
GAUSS_NEWTON_STEPS, LEAST_PROGRESS, SMALL_MISFIT = 15, 1.5, 1e-6
# In a marginal score, the ith polynomial of the scale itself has the prior sd 10 / i³, and one of
# the other scales 1 / i². Slower decay follows finer detail, and wobbles in the tails.
PRIOR_SD_OWN, OWN_DECAY, OTHERS_DECAY = 10, 3, 2
# A marginal's tails begin at this quantile. The left one counts as flat if its score there is under
# so many times that at the 10% point. Otherwise the fit is trusted so many sds past the draws.
SCALE_TAIL, FLAT_TAIL, EXTRAPOLATION = 0.015, 1.2, 0.5
# The controls of so many of a scale's polynomials serve the targets that depend on it. With 3 those
# lose 8%, and the worst of them up to three quarters; 7 add nothing.
SHARED_CONTROLS = 5
# A scale's own controls serve alone if they leave under this share of the variance that all its
# features do, or under the second if its draws are cut short. Without that, σ in the centred seeds
# gains 15 in place of 100.
ALONE, ALONE_IF_CUT_SHORT = 0.5, 10
# They are cut short if so many are missing under the least, by a marginal density whose elimination
# has under this misfit. That is at most 0.0003 where it works, and over 0.003 where it does not.
MISSED_DRAWS, TRUSTED_MISFIT = 8, 0.001
# The covariance is found at so many draws for each polynomial. With 3 the effects of nested lose
# 26%; with 10 they gain 12%, and the time is in proportion.
COVARIANCE_ROWS = 5
# With more misfit than this, the covariance gives a worse field than a constant one, as in a
# horseshoe. With 0.1, correlated effects lose up to 10%; with 1, a curved ridge loses 97%.
USEFUL_MISFIT = 0.2

# learned/normal.py

# With less misfit a target needs no features: its error is at the floor for a usual run. With
# 0.001, crossed counts lose half their gain; with 0.00003, nested effects do.
NORMAL_MISFIT = 3e-4
# So many scalars get the features all the same. They cost little, and a mixture gains three
# times as much from them.
MOST_SCALARS = 8
# So many polynomials multiply each scale's score. With 24, the far draws cost up to 40%.
JOINT_POLYNOMIALS = 9
