"""The thresholds behind ``reliable`` and the constants of the tuners, each with its reason.

A constant "set by coverage" was chosen by replicating runs that are too small or too strongly
tilted, on the catalogue, until unflagged misses stayed near 5%. After changing one, repeat the
sections ``coverage``, ``static`` and ``hitting`` of examples/benchmarks/validation.py.

A *family* is all that descends from one particle of the start. An event's *depth* is -log P, and
its *index* is the reliability index -Φ⁻¹(P). The *work* of a run is its relative variance times its
calls. A pair of numbers is a range, from least to most, unless its comment says otherwise.
"""

import math


class Trust:
    """When an error bar is flagged."""

    # Effective families, 1 / sum S². Set by coverage: the more unequal the families' fates, the
    # more of them it takes to have seen the lucky ones. So the least number rises from
    # MIN_FAMILIES, along a line in log(families at the start / effective ones) that asks for 9
    # of 10,000 and 17 of 100,000.
    MIN_FAMILIES = 7.0
    FAMILIES_PER_LOG_RATIO = 5.0
    FAMILIES_AT_RATIO_ONE = -26.0

    # Hill's index of the weights. The variance is infinite from 1/2 on, and near 1 each unseen
    # decade of weights would add as much to the mean as the last one did. Set by coverage.
    MAX_TAIL_INDEX = 0.9
    MAX_RELATED_TAIL_INDEX = 0.95  # relatives have like weights, which makes the index noisier
    MAX_START_TAIL_INDEX = 0.7  # no later step can make up for a far-out start that was not drawn
    MAX_FAMILY_TAIL_INDEX = 0.75  # of the families' sums, for splitting, whose weights are equal
    PLENTY_OF_FAMILIES = 500.0  # no heavy tail leaves the weight spread this evenly
    MIN_TAIL_SIZE = 5  # weights in Hill's estimate; fewer say nothing
    DEGENERATE_SHARE = 1 / 20  # a selection with a lower effective share has its tail looked at

    MIN_HITS = 5  # of plain draws; with fewer the relative error is over 45%
    # The share of pooled runs that must have a doubt for the pool to have it. A rarer fault is part
    # of the scatter that they show.
    COMMON_DOUBT = 1 / 4
    RUNS_REFUTE = 0.01  # the level of the F test by which the runs' scatter overrules the families
    MIN_RUNS_TO_NARROW = 10  # fewer runs may only widen the families' error bar

    STUCK_ACCEPTANCE = 0.01  # below this, Metropolis chains are copies of their starts
    MAX_MEMORY = 0.8  # rank correlation over a tempering stage, whose pilot aims at 0.3
    MAX_DRIFT = 3.7  # standard errors; the worst of some hundred stretches of stages has it in 1%
    MIN_DISTINCT = 0.9  # the share of the last-particle scores; ties break the Poisson law
    ZERO_MARGIN_SHARE = 0.5  # of all inputs; nobody means a failure that common by a margin of 0

    # Shares of the event that are flagged. Less than this is lost in any error bar ...
    LATE_JUMP_SHARE = 0.005  # paths that hit in the very step in which they stop
    BEYOND_TABLE_SHARE = 0.001  # draws past the end of a quantile table
    CUT_OFF_SHARE = 0.002  # draws by the edge of a proposal's support
    # ... and less than this moves the value about as much as the data's own luck.
    BEYOND_DATA_SHARE = 0.2  # draws beyond the data that an input was fitted to


class Levels:
    """Splitting."""

    STATIC_SURVIVAL = 0.1  # Au and Beck's (2001); each survivor then grows a chain of ten
    KERNEL_SURVIVAL = 0.3  # with tuned moves the states are less alike, so mild selection pays
    DEEP = 7.4  # the reliability index of 1e-13, where 10,000 particles keep barely 20 families
    # Beyond DEEP. With these two, 10,000 particles keep about 25 families at 1e-30.
    DEEP_SURVIVAL = 0.25
    DEEP_MOVES = 4
    PATH_SURVIVAL = 0.5  # a copy of a path is dear, and mild selection keeps more families
    FIXED_SURVIVAL = 0.15  # between fixed levels; the optimum exp(-2) is flat (Garvels, 2000)
    LAST_PARTICLE_MOVES = 20  # as in Guyader, Hengartner and Matzner-Løber (2011)
    DEPTH_WITHOUT_THRESHOLD = 1e-10  # the middle of the range that the library is for
    LOG_FLOOR = -500 * math.log(10)  # an event that is still out of reach here is given up
    PILOT_SHARE = 10  # a pilot has one in this many of the particles ...
    PILOT_RANGE = (500, 5000)  # ... enough to place levels, and no more
    PILOT_KILLED = 0.8  # of a static pilot at each level, so it tunes between all fixed levels


class Moves:
    """Metropolis moves."""

    FIRST_STEP = 0.8  # of the autoregressive move; the first level is shallow
    ACCEPTANCE = 0.45  # the step steers towards this; much less lets lucky points stay unmoved
    CHAIN_ACCEPTANCE = 0.38  # where every state is kept; a tenth less work than at 0.45, by trial
    WALK_ACCEPTANCE = 0.3  # for a random walk, between the optima in one and in many dimensions
    LONGEST_WALK = 10.0  # in spreads of the inputs
    KERNEL_CORRELATION = 0.8  # between two kept states of a user's kernel; by trial on permutations
    MOVES_GROWTH = 2.0  # from one level to the next, since one level's measure is noisy
    MOST_MOVES = 100  # a kernel that needs more is stuck, and is flagged
    # A step below THIN / √(1 - 2 log P) shows a thin event, and the moves are then fitted to its
    # shape. A half-space takes steps of twice that size.
    THIN = 0.6
    WIDTHS_A_STEP = 2.5  # the longest step across a slab, of which 45% are accepted
    APART = 0.3  # of the greatest width; a thinner direction gets a step of its own
    POINTS_AN_INPUT = 4  # with fewer, noise alone makes directions look thin
    ADAPTATION = 0.7  # the exponent on acceptance / aim; below 1, so that it does not overshoot


class Tempering:
    """The tempered sampler."""

    STEP_ESS = 0.75  # the effective share that a new temperature leaves
    PATH_STEP_ESS = 0.95  # the trapezoid rule of path sampling needs finer steps
    ENOUGH_HITS = 0.5  # of the weight: from here on, tempering gains less than it costs
    FORGOTTEN = 0.3  # the rank correlation of the scores at which a pilot's moves end
    # A typical run, for the advice on the size that would fit a budget.
    USUAL_MOVES = 12  # at a stage
    STAGES_A_DECADE = 2
    MAX_MOVES = 200  # of a pilot at one stage; the fibre takes about 110
    THOROUGHNESS = 2  # times the pilot's moves; with as many, the ball's estimates were skewed
    STUCK_SHARE = 0.005  # of the particles may refuse all of a stage's main moves
    ACCEPTANCE_RANGE = (0.3, 0.99)  # in reckoning that; a rate beyond it is a small pilot's noise
    FEWEST_FOR_A_FRAME = 10  # particles; fewer have no centre and no spread to speak of
    PILOT_SHARE = 5  # a pilot has one in this many of the particles, and at least ...
    LEAST_PILOT = 400  # ... this many; with 200, the fibre's estimates scattered half as much again


class Tilt:
    """``potential="auto"``."""

    MAX_PILOTS = 8  # Newton's method takes two or three, and bisection the rest
    TOLERANCE = 0.08  # on the tilt; on the walk, 15% off costs 15% in variance
    DEPTH = 3.0  # with no threshold, aim this many standard deviations above the mean
    COMMON = 0.5  # standard deviations; a nearer threshold needs no tilt
    MAX_JUMP = 8.0  # standard deviations that one pilot is trusted to see ahead
    MAX_STEP_TILT = 3.0  # the standard deviation of one step's log weights that particles can bear
    PILOT_SHARE = 16  # a pilot has one in this many of the particles ...
    PILOT_RANGE = (200, 4000)  # ... enough for a mean and a variance at each step
    PILOT_ESS = 0.8  # below which a pilot resamples
    # The noise grows like score ** e. These lie between e = 0, 1/2 and 1, nearer to the lower
    # one, since e is taken two standard errors low.
    EVEN_NOISE = 0.15
    ROOT_NOISE = 0.65
    # A tilt that widens the noise is multiplied by (untilted noise / tilted noise) to this power.
    WIDENING_EXPONENT = 0.1  # by trial on skewed steps
    FORGETS = 3.5  # standard errors, over all steps, by which a profile must differ from 1
    SHORT_MEMORY = 3.0  # the ratio of two memories that counts as another kind of chain


class Learning:
    """``LearnedPotential``."""

    PILOT_SHARE = 10  # a pilot has one in this many of the particles ...
    PILOT_RANGE = (500, 5000)  # ... some dozens for each coefficient
    MAX_SQUARED = 12  # features, beyond which their products are too many to fit
    RIDGE = 1e-8  # for each point; it only settles features that repeat each other
    HELD_OUT = 5  # one point in this many measures a user's regressor
    # If the noise's variance changes by more than this share over one deviation of the expected
    # final score, the chance of the event is learned in place of that score.
    UNEVEN = 0.1
    FEWEST_ALIVE = 20  # particles of a Feynman-Kac pilot, to fit a step on
    LEAST_SURVIVAL = 0.1  # the floor of a fitted chance to survive a step, since the fit is rough
    SHIFT_SIGNIFICANCE = 9.0  # a fitted shift of the noise counts from three errors on; squared
    # The largest share of that shift that is applied. On a linear Gaussian model the whole of it
    # leaves less sampling error than the 1e-8 of the normals themselves, which no error bar counts.
    MOST_TRUST = 0.999
    MOST_SHIFT = 5.0  # of one normal; a pilot has seen nothing beyond it
    MAX_TILT_RATIO = 1.5  # over that of normal steps; a sample cannot show a larger one


class Sweeps:
    """The pilot runs that learn a guide and set an ensemble's windows.

    Set by trial, on the work of the final run for queues, diffusions and chains of 1 to 12
    coordinates. Within a factor 2 of these values the work changes little.
    """

    WALKERS = 300  # for an event up to ...
    DEPTH = 20.0  # ... this depth. A deeper one gets more in proportion, up to ...
    MOST_FOR_DEPTH = 4  # ... this many times as many
    DEPTH_MEMORY = 5  # strides over which the depth that the walkers span is averaged
    CHAIN_STEPS = 30_000  # of all walkers together, for a chain ...
    CHAIN_RANGE = (150, 600)  # ... whose walkers are within this range
    BINS_A_DEPTH = 1.5  # so that each bin is about half as likely as the one below
    LEAST_BINS = 30  # for a shallow event, or one whose depth is not known yet
    WALKERS_A_BIN = 5  # at least
    NOVELTY = 0.6  # of the walkers spread along the coordinates, to find a way that the guide hides
    NOVEL_COORDINATES = 3  # in one sweep
    SCORE_SHARE = 0.1  # of the walkers also spread along the score, in case the guide is wrong
    NOVEL_BINS = 16  # along each coordinate, and along the score
    NOVEL_FLOOR = 1e-3  # times P; a part of the state space that is rarer cannot matter
    GUIDE_FLOOR = 1e-3  # the same along the guide, whose estimate of P may be too high

    # A stride is the steps between two resamplings. It is steered towards a move of one bin.
    STRIDE_ADAPTATION = 0.7  # the exponent on aim / move; below 1, since the move is noisy
    STRIDE_CHANGE = (0.7, 1.4)  # the range of the factor on it at one time
    LONGEST_STRIDE = 200  # steps, for paths that stop
    STRIDES_A_CHAIN = 50  # at least

    # A sweep of paths that stop ends by the first of these rules that holds.
    ENOUGH_HITS = 30  # it has this many hits, and ...
    SETTLED = 0.15  # ... its last third has added less than this share of their weight
    PATIENCE = 100  # strides without a hit, of which the later half found no higher score
    MOST_STRIDES = 600  # once there are hits
    MOST_FRUITLESS_STRIDES = 6000  # while there are none, but the score still rises

    LEAST_EFFECTIVE_HITS = 5  # a sweep whose hits count for fewer is repeated ...
    BOOST = 4  # ... with this many times the walkers ...
    MOST_BOOST = 16  # ... up to this many times the usual number ...
    CHEAP_CALLS = 100_000  # ... unless it took more calls than this


class Chance:
    """``LearnedImportance``. Set by the same trials as the sweeps."""

    MAX_COORDINATES = 60  # with more, only the score and the time are looked at
    MAX_SEGMENTS = 20_000  # in a fit; more take longer and do no better
    SEGMENTS_A_SWEEP = 25  # of one walker. Shorter ones let small errors add up ...
    SEGMENT_RANGE = (3, 20)  # ... and longer ones, in strides, are noisy
    AXIS_HINGES = 24  # shared among the features, for a chance that is a sum of their effects
    TREND_HINGES = 8  # along the linear fit, for a chance that bends along it
    OBLIQUE_HINGES = 24  # in random directions, for the features' joint effects
    NEWTON_STEPS = 5  # in each round, which starts from the fit of the one before
    LONGEST_STEP = 2.0  # in the log chance
    DAMPING = 0.03  # of Newton's method, for states whose chance hardly changes in a segment
    RIDGE = 3e-4  # for each unit of weight; it settles the hinges that few segments reach
    LOG_FLOOR = -4.0  # relative to P; a state with less hope need not be told from others
    LOG_CAP = 5.0  # a segment's gain counts only by its logarithm beyond this
    RELEVANCE_POWER = 0.7  # a segment counts by its part in the event, to this power ...
    FULL_RELEVANCE = 0.7  # ... in full from this quantile of the parts on ...
    LEAST_RELEVANCE = 0.01  # ... and at least this much
    FEWEST_HITS = 10  # with fewer, the highest scores stand in for the event
    SOFTNESS = 1.5  # a final miss counts as exp(-this * the tail's slope * its shortfall)


class Ensembles:
    """``WeightedEnsemble``."""

    WINDOW = 2.0  # a weight is left alone within this factor of its target
    KNOTS = 100  # of the targets; at 1e-30 that is one for each halving
    STRIDES_LEFT = 8  # at least, so strides shorten towards the horizon, where the chance is sharp
    # Live paths, and more for each start, from which all targets are raised. Sound windows keep a
    # few for each start; those of a pilot that missed a route would multiply them without end.
    CROWD = 2000
    CROWD_A_START = 20


class Proposal:
    """The cross-entropy method."""

    ELITE = 0.15  # the level is this quantile from the top, near Rubinstein's 0.1 ...
    RAMP = 0.07  # ... and is smoothed over this much of the ranks on either side
    MEMORY = 3  # rounds whose draws each fit uses; older ones have hardly any weight left
    PATIENCE = 4  # rounds without a higher level
    MAX_ROUNDS = 100  # enough for 1e-80
    ROUND_RANGE = (1000, 10_000)  # of a round's draws: an elite of 150 can fit a few clusters
    DRAWS_AN_INPUT = 25  # in a round, so that its elite has about four for each
    DEFENSIVE = 0.1  # of the draws, from one wide Gaussian
    MAX_CLUSTERS = 8  # the four-branch system and RP111 have four regions
    # Of a cluster's draws: from its fitted shape, a squeezed, a stretched and a widened one. Set
    # by coverage on the static catalogue.
    LADDER = (0.3, 0.25, 0.2, 0.25)
    FEWEST_FOR_A_SHAPE = 10  # effective points; a smaller cluster stays a unit Gaussian
    MANY_INPUTS = 30  # from which the noise in a mean costs more than a few small terms of it
    NOISE_MARGIN = 1.5  # on the squared size of pure noise, which scatters by at most a quarter
    CONFINED = 0.8  # a variance below this is the event's doing, and not noise
    # Margins on fitted variances, over the root of the number of directions: a proposal that is
    # too narrow costs far more than one that is too wide. Set by coverage, like the ladder.
    AXIS_MARGIN = 0.7
    REST_MARGIN = 0.3
    RUNG = 3.0  # the margin between the ladder's shapes: two deviations of the squared radius
    EVEN_SHARE = 0.2  # of the draws is shared equally, so that no small cluster dies out
    LEAST_EFFECTIVE = 1 / 8  # of the elite; weights are flattened until this many count
    COARSE = 0.25  # a discrete input with a likelier value than this is too lumpy for a Gaussian
    CELLS_A_SIDE = 12  # of its likeliest value; those beyond are taken together
    IMAGINED_POINTS = 15.0  # by which its frequencies are smoothed, so that none dies out


class Tables:
    """The tilt of a jump process. Set by trial on queues, reactions and repair models."""

    # These limits keep a table to a few seconds.
    FIRST_STATES = 256  # that are expanded; fewer are no quicker
    FEW_STATES = 4096  # with more, it is no longer left to the likeliest states to find the event
    MOST_STATES = 65_536
    MOST_NUMBERS = 12_000_000  # in the table, if all successors were new
    MOST_ENTRIES = 4_000_000  # of the matrix's factors, and of the chances over all stages
    LEAST_GROWTH = 1.2  # of the states, for which another solve is worth its time
    FIRST_STAGES = 32  # of a horizon, which is then right to a sixth of its length
    MOST_STAGES = 512  # of a horizon in the last solve, as far as MOST_ENTRIES allows

    STARTS = 2000  # of a random start, of which fresh ones may have ...
    STRANGE_STARTS = 0.005  # ... this share of their successors outside the table
    BATCH_RANGE = 7.0  # in log priority; states within it are expanded together
    NEGLIGIBLE = 1e-4  # of the event; if no more can lie beyond the table, it is complete

    # Failure biasing: walks that look for the event where the likeliest states do not find it.
    WALKERS_A_JUMP = 8  # for each kind of jump ...
    LEAST_WALKERS = 32  # ... and at least this many in all
    LONGEST_WALK = 2000  # jumps
    FAVOUR = 3.0  # the factor on the chance of a jump that raises the score
    MOST_REPEATS = 4.0  # a jump is also favoured by the square of its net count, up to this

    # Beyond a table that is not complete.
    AIMED_SHARE = 0.75  # of new states lie around the known ways to the event
    FITTED = 20_000  # states, in the regression
    FITTED_RANGE = 30.0  # of their log parts in the event; a lesser one would have no weight
    RELEVANCE_POWER = 0.5  # a state counts by its part in the event, to this power
    REFITS = 2  # of the last one, each to the chances that the one before has raised
    PROFILES = 32  # of h over time, for states from the least to the most hopeful
    MOST_EXITS = 0.6  # with more, too much of the event rests on the regression

    # Shares of the paths that follow the model from the start, and from some point of the way.
    # They show the lower scores, and leave a hit the relative variance 1/2.
    GIVEN_UP = (0.08, 0.25)


class Scouting:
    """The search for a part of a static event that the score does not lead to."""

    SHARE = 0.02  # of the run's calls ...
    RANGE = (600, 3000)  # ... within this range, where 600 hit a half-space a dozen times ...
    MOST_SHARE = 0.2  # ... and at most this share
    COMMON = 2.0  # the reliability index below which the first draws were scouts enough
    UNKNOWN_INDEX = 6.0  # for a run with no hit
    # Each kind of scout has this share: wide enough to reach a half-space at two deviations; just
    # as wide as keeps the weights even; and far out in one or two inputs alone.
    KINDS = (0.55, 0.2, 0.25)
    GROUPS = 16  # of probes of more inputs, and one more for every ten
    # Probes that move every input, by this share of the radius. A pair enters a half-space with
    # the chance 0.4; or 0.2 with many inputs, where curvature would raise dear false alarms.
    DENSE_PAIRS = 8
    DENSE_SPREAD = (0.8, 0.5)
    ENOUGH_HITS = 6  # for the search to show anything
    FURTHER_WAVES = 4  # of scouts to get those, where else splitting would have to check a proposal
    ROOMY = 10  # inputs, up to which a proposal's own wide draws keep the regions that it passes
    N_FOLLOWED = 20  # hits that stray from what the run found, and as many others
    BETWEEN = 0.4  # of the way from a known point to a hit; regions 50° apart are told apart ...
    BULGE = 1.2  # ... though that point is also tried this much further out, for a curved edge
    # A stray is hidden if, shrunk by the first factor, it scores below the known points shrunk by
    # the second. At 1e-9 that is a level which is some hundred times too likely.
    SHRINKS = ((0.8, 0.6), (0.6, 0.35))
    SWEEPS = (20, 150)  # that bring a wide hit to a typical point of its region
    STALLED = 0.05  # they end once the least of them shortens the points by less than this share
    SOON_SETTLED = 20  # inputs, up to which that many sweeps are sure to settle a chain
    FURTHER = 7.0  # in the squared index; a half-space so much further out has 3% of the mass
    ROUNDS = (2, 6)  # of the cross-entropy method from there, which end early ...
    SETTLED = 80.0  # ... once this many of a round's hits count
    UNWEIGHED = 20.0  # with fewer than this in the last round, the proposal is of no use
    # The calls from which a flagged run is worth the draws that may mend it: for splitting, and for
    # importance sampling.
    REPAIR_CALLS = (25_000, 3000)
    ROUND_RANGE = (400, 3000)  # of a cross-entropy round's draws, at ten for each input
    FOUND = 1 / 3  # a run with less than this share of a region's mass has missed it
    NEGLIGIBLE = 0.3  # of the standard error; to miss less costs a point of coverage
    PATCH_SHARE = 0.05  # of the run's calls, for the draws that correct it ...
    PATCH_RANGE = (2000, 10_000)  # ... within this range
    HEAVIEST = 0.02  # those draws take over where each weighs less than this share of their sum
    # The mended runs that a pool of n can bear: one, or this many times √n. Each shifts the mean by
    # up to about 2 / √n of its error, and half an error in all costs three points of coverage.
    BEARABLE = 0.25


class DesignPoints:
    """The search for them. Distances are in standard deviations of the normals."""

    NUDGE = 0.01  # of the first start off the origin, where symmetry may leave no gradient
    LONGEST_STEP = 10.0  # outwards at one time; a flat score would send the search anywhere
    MOST_ITERATIONS = 40  # of one search, each of which costs a gradient
    PRECISE = (1e-4, 5e-3)  # the distance from the surface, and the angle to its normal
    ROUGH = (0.03, 0.1)  # the same for line sampling with dear gradients, which needs no more
    NEARLY_LINEAR = 0.15  # of the first gap; with less left, a dear gradient is not taken again
    FEW_INPUTS = 20  # with more, finite differences are dear
    SAME = 0.97  # the cosine from which two searches have one end
    MOST_POINTS = 8  # as many as a proposal has clusters
    PATIENCE = (2, 1)  # searches that find nothing new, with few inputs and with many
    OUTSIDE = 0.25  # of every known half-space; a hit so far off starts a search
    FLANK_OUTSIDE = 0.3  # of the first half-space, for the probes beside it: just beyond OUTSIDE
    FLANK_WIDTH = 4.0  # they then enter a half-space of the same index at 10° to 60° from it
    ON_A_CIRCLE = 20  # probes of two inputs, which tell design points 30° apart
    SURPRISE = 0.5  # of the first gap; a probe so far above the known planes starts a search too
    MATTERS = 14.0  # in the squared index; a half-space so much further has 0.1% of the mass
    CURVATURE_STEP = 0.03  # second differences lose twice as many digits as first ones


class Lines:
    """``LineSampling``."""

    FIRST = 40  # lines; the fewest whose scatter is an error bar
    FIRST_SLACK = 2.0  # on their variance, since a batch that is too low also looks too even
    GROWTH = (1.25, 2.0)  # of their number, from batch to batch
    SHARE_POWER = 0.8  # of a half-space's mass, for its lines: the lesser ones may be curved
    MOST_ITERATIONS = 14  # of a line's root search, enough to bisect a jump
    LONGEST_STEP = 2.0  # of that search, in standard deviations, where the slope is nearly flat
    REACH = 5.0  # beyond the design point; a later root adds less than 1e-6 of it
    TOLERANCE = 0.1  # of rtol, for what the roots' errors do to the value
    EXPLAINED = 0.4  # of the roots' variance, by a tilt of the plane, from which it is tilted
    UNEVEN = (0.1, 0.3)  # the scatter of the log weights from which lines spread out, and turn
    ENTERING = 0.8  # of the lines; with fewer, the event is no half-space with a better direction
    COMMON = 1.0  # the index below which one plain draw on a line does as well as its root
    WIDENING = 2.0  # of their variance, over the root of the inputs; half of them are so wide
    MOST_TURNS = 2  # of the lines' direction, each of which costs another first batch


class Surrogates:
    """``ActiveLearning``. Set by calls and coverage on smooth and kinked limit states."""

    FIRST_SPREAD = 2.0  # of the first points, in standard deviations
    BATCH = 4  # calls, or a tenth of those so far
    MOST_POINTS = 550  # for learning; a fit then takes some seconds
    REFIT = 1.25  # the growth in points after which the length scales are fitted again
    DRAWS = (1500, 100)  # on the surrogate in one round, and more for each input
    SETTLED = 100.0  # effective ones, at which the rounds end
    MOST_ROUNDS = 8  # if they do not settle
    CANDIDATES = 200  # draws on the surrogate, from which a batch of true calls is chosen
    MEMORY = 16  # predictions, whose errors say how far the surrogate's own can be believed
    CAUTION = 2.0  # on its variance, in drawing true calls: the optimum if that were exact
    # The draws also reach beyond the predicted event, so far that this many should miss. With
    # fewer, the error bar would rest on a handful of outcomes.
    MISSES = 9.0
    LEAST_DRAWS = 30  # true calls for the estimate, since their scatter is its error bar
    BALANCE = 0.6  # learning ends once the draws that it would leave cost this share of it
    MOST_DRAWS = 20.0  # over rtol²; a surrogate that leaves more is no good
    BLOCK = 150  # draws on the surrogate, from which one true call is picked
    OVERRUN = 2.5  # times the planned draws, after which it is better to learn from them
    SURPRISE = 2.5  # the same if their errors are this many times what was believed
    MOST_ATTEMPTS = 3  # at the estimate, after which it no longer goes back to learning
    ON_A_CIRCLE = 10  # probes of two inputs, so that one is within 18° of any design point
    PROBE_AT = 3.0  # times the draws that would end the learning; by then the depth is known
    REACH = 1.3  # times the distance of a typical point by the probes; none further is fitted
    MOST_LEADS = 3  # probes that are followed, at a gradient or two each
    DESCENTS = 3  # gradients from one probe, at most
    STEP = 0.05  # of their differences, which is long enough for a solver with few digits
    INSIDE = 1.15  # times a plane's distance, at which a call should find the event
    LOOSEST = 0.15  # no larger error is aimed at


class Choice:
    """``AutoEstimator``, ``GridSearch`` and ``Replicated``."""

    SIGNIFICANT = 3.5  # standard errors; there are many comparisons
    MAX_RUNS = 500  # of the largest size; an rtol that needs more is refused as out of reach
    TAIL_VARIANCE = 200  # n times the relative variance of splitting at 1e-10, on a typical model
    GROWTH = 4  # of the number of runs in one step, at most: it halves the error
    FRUITLESS_CALLS = 200_000  # after a pilot this large with no hit, a larger one is not tried
    FRUITLESS_GROWTH = 8  # the same for runs: so many times the first batch
    MARGIN = 1.1  # aim a little past rtol, so that the last look seldom decides the stop
    PILOT_MARGIN = 1.2  # the same from a pilot, whose variance is less sure
    HOPELESS = 100  # times max_runs: no error in the first runs' variance explains such a need


class Racing:
    """``AutoEstimator``'s race.

    A *heat* is a small run that measures a method's work. The *final* is the leader's fresh runs,
    which reach the accuracy.
    """

    GROWTH = 3  # of a method's calls from one run to the next; all before cost half of the last
    LONGEST_LEAP = 30  # in size, from a run that is too small to show what a particle costs
    OVERDRAFT = 4  # times the calls that a heat should take, at which it is stopped
    FIRST_RUN = 0.25  # the calls of a method's first heat, as a share of those that its guide took
    # Now and then a learned guide is ten times worse than most. Another is learned if that costs
    # at most the first of these shares of the final, and a third by the second.
    FURTHER_GUIDES = (0.08, 0.03)
    USELESS = 0.4  # the relative error beyond which a flagged run's error bar says nothing
    HEAD_START = 2.5  # a learner goes before a method with this many times fewer calls
    CLOSE = 1.5  # times the least work; a small run measures its own no better
    # The relative variance of a run without an error bar: at least that of a run which would
    # usually have one, and at most that of one hit in two such runs.
    UNTRUSTED_VARIANCE = (1 / 30, 2.0)
    HEAT_ERROR = 4.0  # times rtol, so that a heat costs a sixteenth of a final ...
    ERRORS = (0.05, 0.35)  # ... but within this range
    LOOSEST = 0.18  # a final aims at no more, since some 30 families make an error bar
    # The same for a proposal that was fitted on small rounds. Its weights may be uneven, and a run
    # that lacks the large ones is too low and looks accurate: at 0.1, one answer in ten missed.
    LOOSEST_SAMPLING = 0.07
    AMPLE = 0.1  # a heat this accurate may stand; a rougher one is biased by having been chosen
    SUSPECT = 2.0  # standard errors above the leader, which earn a method a larger run
    # Without an error bar, Markov's inequality still says that a value is k times too high at most
    # once in k. The first ratio earns larger runs, and flags the answer if it outlasts them.
    SUSPECT_RATIO = 4.0
    OVERRULING_RATIO = 100.0
    RARE_STEP = 0.15  # a lower chance to go up a level is rare; queues have twice that, or more
    SURE_STEP = 0.99  # a level that all paths pass says nothing of that
    LEAST_SEARCH = 300_000  # calls, which try a step from each level some ten thousand times
    VARIED = 0.65  # the relative error below which most pairs of points are of two families
    SECOND_CHANCES = 3  # larger runs for splitting, to find what importance sampling found
    MOST_GROWTH = 300  # times the calls of the first fit, in one heat ...
    ALWAYS_AFFORDABLE = 10**6  # ... or this many
    DEEPEST = 46.0  # 1e-20. A lower value, or none, is more often a method's failure
    FIRST_BATCH = 0.8  # of the final; the rest is planned from that, and not from the heat
    # The growth of a final from batch to batch. A small run is inefficient, and one lucky family
    # overstates the need.
    FINAL_GROWTH = (1.1, 1.5)
    LAST_BATCH = 0.05  # of the final so far, at least, when the budget is running out
    OVERRUN = 36  # times the planned size, at which a final is given up ...
    UNTRUSTED_OVERRUN = 6  # ... or this many if it still has no error bar to trust
    # A final is flagged if this share of its runs, by size, have a heavy tail. A sound method shows
    # one in one run of ten.
    LASTING = 2 / 3
    FEW_CALLS = 12_000  # a budget below what a static race may take makes every call dear
    LEAST_SIZE = 20  # of a first run that is cut down to the budget
    MOST_FINALS = 3  # that may fail before the race ends, since each costs as much as the answer
    LARGER = 10  # the factor on a size in the advice to try again


class Walkers:
    """``TransitionRate`` and ``SteadyState``."""

    COUNT = 256  # independent ones, so that their scatter gives the flux's error to 4%
    GROUPS = 64  # of equally many starts; with four walkers in each, two groups share few of them
    BURN_IN = 4  # crossings by each walker, on average and at least, before the counting starts
    # The lengths of a burn-in are in units of the crossings that are counted, or of SHORT_COUNT.
    WAIT = 2  # for the coordinates to settle
    LONGEST_BURN_IN = 16  # for the walkers' habits
    SHORT_COUNT = 8192  # a diffusion with small steps crosses many times before it forgets
    MAX_DRIFT = 3.0  # standard errors between two stages: nine walkers that switch would show
    MAX_MEMORY = 0.2  # a correlation over half of it: 3 standard errors, and leaves 4% of the start
    STARTS_A_CROSSING = 4  # that are kept at most, where each jump from inside is one
    BAND_SHARE = 0.01  # of a band's time is left to the next; of 10,000 paths, 100 then reach it
    AMPLE_SHARE = 0.5  # of it beyond the threshold, at which another fit would gain little
