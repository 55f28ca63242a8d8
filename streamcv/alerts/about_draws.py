"""Warnings about the draws themselves: convergence, tails and bad values."""

from streamcv.alerts.alert import Code, Severity

MORE_DIGITS = (
    "Write more digits (sig_figs in CmdStan), sample in float64, or subtract a typical value."
)

SHORT_RUN = Code(
    "short_run",
    Severity.SERIOUS,
    "ESS under 100, or under 20 for each walker of an ensemble, or a few batches hold most of the "
    "variance. The error may be too small. Where controls are learned, also any coordinate that "
    "the chains have [barely explored](explanation/assumptions.md#what-is-checked), "
    "and a scale whose draws stop well short of its tail",
    "Run longer, or reparameterise what mixes slowly. More walkers do not help",
    holds_back_stop=True,
)
no_draws = SHORT_RUN.message("There are no draws yet.")
low_ess = SHORT_RUN.message(
    "{targets}: fewer than {ess} effective draws, or a variance that rests on a few extreme ones, "
    "so the error may be understated.",
    "Run longer.",
)
short_ensemble = SHORT_RUN.message(
    "{targets}: the walkers have run for under {times} correlation times, which is too few to know "
    "that time, so the error may be understated.",
    "Run longer: more walkers do not help.",
)
missed_neck = SHORT_RUN.message(
    "{targets}: the draws of a scale stop short of its tail, as in the neck of a funnel or at an "
    "undeclared bound. That can bias these by more than their errors.",
    "Write the effects under that scale in non-centred form.",
)
slow_coordinate = SHORT_RUN.message(
    "The sampler has barely explored {coordinates}, so the error of anything that depends on it "
    "may be far too small.",
    "Run longer.",
)

NOT_CONVERGED = Code(
    "not_converged",
    Severity.SERIOUS,
    "`rhat` or `rank_rhat` over 1.01",
    "Run longer, discard the start, or look for more than one mode",
    holds_back_stop=True,
)
high_rhat = NOT_CONVERGED.message(
    "{targets}: R-hat is above {limit}: the chains, or their halves, disagree in level or spread.",
    "Run longer, discard the start, or look for more than one mode.",
)

HEAVY_TAIL = Code(
    "heavy_tail",
    Severity.SERIOUS,
    "Pareto k over 0.5, so the mean, the sd and their errors cannot be trusted; the quantiles can. "
    "Also a long tail that the density has and "
    "[the draws lack](explanation/assumptions.md#what-is-checked)",
    "Report quantiles or a log, or give a prior that rules out absurd values",
    holds_back_stop=True,
)
high_pareto_k = HEAVY_TAIL.message(
    "{targets}: Pareto k is above {limit}, so the variance may be infinite, and the mean, the sd "
    "and their errors cannot be trusted. The quantiles can.",
    "Report those or a transform such as the log, or run longer if the tail is bounded.",
)
# It travels with its chain, so its targets are put before it once those of all chains are known.
unreached_tail = HEAVY_TAIL.message(
    "the density has a long, thin tail that the chains have not reached. The mean and the sd leave "
    "it out and cannot be trusted, and anything that moves with it may be off too.",
    "Give a prior that rules out absurd values, or reparameterise.",
)

TRANSIENT = Code(
    "transient",
    Severity.SERIOUS,
    "the start of the chains is unlike the rest, and moves the estimate by over half its error",
    'Drop the start with `discard="auto"` or `--discard auto`',
    holds_back_stop=True,
)
unlike_start = TRANSIENT.message(
    "{targets}: about the first {draws:.0f} draws of a chain are unlike the rest and shift the "
    "estimate.",
    'Drop them with get(discard="auto") or get(discard={share:g}).',
    summary='Drop them with summary(discard="auto") or summary(discard={share:g}).',
    subscriber='Drop them with discard="auto" or discard={share:g}, on the Subscriber or its get.',
    cluster='Drop them with run_chains(discard="auto") or run_chains(discard={share:g}).',
    command="Drop them with --discard auto or --discard {share:g}.",
)

STUCK = Code(
    "stuck",
    Severity.SERIOUS,
    "a target has one value in all chains, unless it is known for a `constant`; or in one chain "
    "of 100 draws or more; or a walker, which it names, stays apart from its ensemble. See "
    "[stopping](how-to/stopping.md) for a constant",
    "Leave a true constant out. Otherwise check that chain's start and tuning, and the digits "
    "that are written",
    holds_back_stop=True,
)
_IF_NO_CONSTANT = (
    "if it is a constant; otherwise the chains are stuck, have not reached a rare state, or were "
    "written with too few digits (in a CmdStan file, raise sig_figs)."
)
constant = STUCK.message(
    "{targets}: one value in every draw, so the error cannot be known.",
    f"Leave it out {_IF_NO_CONSTANT}",
    summary=f"Leave it out with select= {_IF_NO_CONSTANT}",
    adapter=f"Leave it out with select= {_IF_NO_CONSTANT}",
)
stuck_chain = STUCK.message(
    "{targets}: never moved in chain {chains}.",
    "Run longer, or check that chain's start and tuning.",
)
stuck_walker = STUCK.message(
    "{targets}: in chain {chain}, walker {walkers} (counting from 0) stays apart from the others, "
    "and shifts the mean beyond its error.",
    "Run longer, restart it among the others, or look for another mode.",
)

CONSTANT = Code(
    "constant",
    Severity.NOTE,
    "a target of a Stan, PyMC or NumPyro model has one short value, such as 0, while others move",
    "Nothing, unless it is an event that may be too rare to have happened yet",
)
fixed = CONSTANT.message(
    "{targets}: one value in every draw, as a constant of the model has. If it is an event or a "
    "label, it may only be too rare to have changed yet; in a file, it may have too few digits."
)

TWO_MODES = Code(
    "two_modes",
    Severity.CAUTION,
    "a highest-density interval was asked of a posterior with two modes",
    "Look at the density, and report each mode",
)
two_modes = TWO_MODES.message(
    "{targets}: the posterior has more than one mode, so its region of highest density may not be "
    "one interval. The shortest single interval is given, which can span a gap or miss a mode.",
    'Look at plot("density").',
)

INTERLEAVED = Code(
    "interleaved",
    Severity.SERIOUS,
    "a chain's rows seem to be several walkers' or chains' in turn, so the errors are too small",
    "Declare the walkers, or say which chain each row belongs to",
    holds_back_stop=True,
)
interleaved = INTERLEAVED.message(
    "Each row is more like one some way back than like its neighbours, as when the walkers of an "
    "ensemble come in turn. The errors leave that out, and may be far too small.",
    "Give their number as walkers= where the rows are first taken in, or keep the chains apart.",
    adapter="Give each walker's or chain's rows a chain of their own.",
    summary="Give each row's chain or walker: an axis of an array, or a column of a table.",
    command="Give a table a column called walker or chain; a publisher must declare its walkers.",
)

NOT_MCMC = Code(
    "not_mcmc",
    Severity.SERIOUS,
    "the draws come from an approximation or from sequential Monte Carlo. The results are plain",
    "Draw with an MCMC sampler, or compare independent runs",
    holds_back_stop=True,
)
approximate = NOT_MCMC.message(
    "No sampler's run is recorded, so these seem to be draws from an approximation, such as "
    "ADVI's. The values describe that, and their errors leave out how far it is from the "
    "posterior.",
    "Draw with pm.sample.",
)
particles = NOT_MCMC.message(
    "The draws are the particles of sequential Monte Carlo, which are not a chain's steps. Their "
    "errors leave out what resampling adds.",
    "Compare independent runs, or draw with pm.sample.",
)

IDENTICAL_CHAINS = Code(
    "identical_chains",
    Severity.SERIOUS,
    "two chains have the same draws, as from one seed",
    "Give each chain its own seed",
    holds_back_stop=True,
)
same_draws = IDENTICAL_CHAINS.message(
    "Chains {first} and {second} have the same draws, so the errors shown are too small.",
    "Give each chain its own seed.",
)

BIASED_KERNEL = Code(
    "biased_kernel",
    Severity.SERIOUS,
    "the sampler has no Metropolis correction, or a faulty one, so its draws are biased",
    "Use a corrected kernel or another move, or compare a run with a smaller step",
    holds_back_stop=True,
)
unadjusted_kernel = BIASED_KERNEL.message(
    "{sign}, so the kernel has no Metropolis correction and its draws are biased by its step size. "
    "The errors leave that out.",
    "Compare a run with a smaller step, or use an adjusted kernel.",
)

inexact_move = BIASED_KERNEL.message(
    "This release of emcee has a fault in {move}, whose draws are not from the density given: "
    "their sd is typically too small. The errors leave that out, and no control is used.",
    "Use another move, such as DEMove or StretchMove.",
)

ROUNDED = Code(
    "rounded",
    Severity.SERIOUS,
    "values came rounded to over half of their sd",
    "Write more digits, as with CmdStan's `sig_figs`, or sample in float64",
    holds_back_stop=True,
)
coarse_values = ROUNDED.message(
    "{targets}: the values seem to be rounded to over half of their sd, which more draws cannot "
    "make good.",
    MORE_DIGITS,
)

# A convention: some long, sound runs have a stray divergence, and could otherwise never stop.
MOST_DIVERGENT = 0.001
DIVERGENCES = Code(
    "divergences",
    Severity.SERIOUS,
    f"the sampler reported divergent transitions. Up to {MOST_DIVERGENT:.1%} of the draws, it is "
    "only a caution and holds nothing back. Beyond that the results are plain",
    "Raise the target acceptance rate, or make a hierarchical model non-centred",
    holds_back_stop=True,
)
divergent_transitions = DIVERGENCES.message(
    "The sampler reported {count} divergent transitions, which can bias every estimate beyond its "
    "error.",
    "Raise the target acceptance rate or reparameterise.",
)

NON_FINITE = Code(
    "non_finite",
    Severity.CAUTION,
    "a NaN or infinity in a target or control. Such a target has no error, so it meets no goal",
    "Fix the sampler at the step that is named, or discard the start if it was only there",
)
non_finite_target = NON_FINITE.message(
    "NaN or infinity in the target {places}, so it has no estimate.",
    "Fix the sampler, or discard the start if it was only there.",
)
non_finite_control = NON_FINITE.message(
    "NaN or infinity in the control {places}, so it is not used. The estimates hold, but may gain "
    "less.",
    "Check how G and PG, or the gradient, are computed there.",
)
