"""The thresholds behind ``reliable`` and the constants of the tuners, each with its reason.

A constant "set by coverage" was chosen by replicating runs that are too small or too strongly
tilted, on the catalogue, until unflagged misses stayed near 5%. After changing one, repeat the
sections ``coverage``, ``static`` and ``hitting`` of examples/benchmarks/validation.py.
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
    MAX_FAMILY_TAIL_INDEX = 0.75  # for splitting, whose particles have equal weights
    PLENTY_OF_FAMILIES = 500.0  # no heavy tail leaves the weight spread this evenly
    MIN_TAIL_SIZE = 5  # weights in Hill's estimate; fewer say nothing
    DEGENERATE_SHARE = 1 / 20  # effective, below which one selection's tail is looked at

    MIN_HITS = 5  # of plain draws; with fewer the relative error is over 45%
    COMMON_DOUBT = 1 / 4  # of pooled runs; a rarer fault is part of the scatter that they show
    RUNS_REFUTE = 0.01  # the level of the F test by which the runs' scatter overrules the families
    MIN_RUNS_TO_NARROW = 10  # fewer runs may only widen the families' error bar

    STUCK_ACCEPTANCE = 0.01  # below this, Metropolis chains are copies of their starts
    MAX_MEMORY = 0.8  # rank correlation over a tempering stage, whose pilot aims at 0.3
    MAX_DRIFT = 3.7  # standard errors, over some hundred runs of stages: 1% by chance
    MIN_DISTINCT = 0.9  # of the last-particle scores; ties break the Poisson law
    LATE_JUMP_SHARE = 0.005  # of the event; less is lost in any error bar
    ZERO_MARGIN_SHARE = 0.5  # of all inputs; nobody means a failure that common by a margin of 0
    BEYOND_TABLE_SHARE = 0.001  # the same for draws past the end of a quantile table
    BEYOND_DATA_SHARE = (
        0.2  # of the event; less moves the value about as much as the data's own luck
    )
    CUT_OFF_SHARE = 0.002  # the same for draws by the edge of a proposal's support


class Levels:
    """Splitting."""

    STATIC_SURVIVAL = 0.1  # Au and Beck's (2001); each survivor then grows a chain of ten
    KERNEL_SURVIVAL = 0.3  # with tuned moves the states are less alike, so mild selection pays
    DEEP = 7.4  # the reliability index of 1e-13, where 10,000 particles keep barely 20 families
    DEEP_SURVIVAL = 0.25  # beyond that; with ...
    DEEP_MOVES = 4  # ... these moves, they keep about 25 at 1e-30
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
    THIN = 0.6  # over √(1 - 2 log P), a step that asks for a shape; a half-space takes twice that
    WIDTHS_A_STEP = 2.5  # at most; across a slab, 45% of such steps are accepted
    APART = 0.3  # of the greatest width; a thinner direction gets a step of its own
    POINTS_AN_INPUT = 4  # with fewer, noise alone makes directions look thin
    ADAPTATION = 0.7  # the exponent on acceptance / aim; below 1, so that it does not overshoot


class Tempering:
    """The tempered sampler."""

    STEP_ESS = 0.75  # the effective share that a new temperature leaves
    PATH_STEP_ESS = 0.95  # the trapezoid rule of path sampling needs finer steps
    ENOUGH_HITS = 0.5  # of the weight: from here on, tempering gains less than it costs
    FORGOTTEN = 0.3  # the rank correlation of the scores at which a pilot's moves end
    USUAL_MOVES = 12  # at a stage, and ...
    STAGES_A_DECADE = 2  # ... the stages, by which a budget is judged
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
    WIDENING_EXPONENT = 0.1  # on the noise without over with the tilt; by trial on skewed steps
    FORGETS = 3.5  # standard errors, over all steps, by which a profile must differ from 1
    SHORT_MEMORY = 3.0  # the ratio of two memories that counts as another kind of chain


class Learning:
    """``LearnedPotential``."""

    PILOT_SHARE = 10  # a pilot has one in this many of the particles ...
    PILOT_RANGE = (500, 5000)  # ... some dozens for each coefficient
    MAX_SQUARED = 12  # features, beyond which their products are too many to fit
    RIDGE = 1e-8  # for each point; it only settles features that repeat each other
    HELD_OUT = 5  # one point in this many measures a user's regressor
    UNEVEN = 0.1  # relative change of the noise's variance, over one deviation of the outlook
    FEWEST_ALIVE = 20  # particles of a Feynman-Kac pilot, to fit a step on
    LEAST_SURVIVAL = (
        0.1  # a fitted chance to survive a step is rough, so it counts as at least this
    )
    SHIFT_SIGNIFICANCE = 9.0  # three standard errors, squared
    # Of a fitted shift. On a linear Gaussian model the whole of it leaves less sampling error than
    # the 1e-8 of the normals themselves, which no error bar counts.
    MOST_TRUST = 0.999
    MOST_SHIFT = 5.0  # of one normal; a pilot has seen nothing beyond it
    MAX_TILT_RATIO = 1.5  # over that of normal steps; a sample cannot show a larger one


class Sweeps:
    """The pilot runs that learn a guide and set an ensemble's windows.

    Set by trial, on the work of the final run for queues, diffusions and chains of 1 to 12
    coordinates. Within a factor 2 of these values the work changes little.
    """

    WALKERS = 300  # for an event as deep as DEPTH; a deeper one gets more, up to four times
    DEPTH = 20.0  # -log P
    CHAIN_STEPS = 30_000  # of all walkers together, for a chain ...
    CHAIN_RANGE = (150, 600)  # ... whose walkers are within this range
    BINS_A_DEPTH = 1.5  # so that each bin is about half as likely as the one below
    LEAST_BINS = 30
    WALKERS_A_BIN = 5  # at least
    NOVELTY = 0.6  # of the walkers spread along the coordinates, to find a way that the guide hides
    NOVEL_COORDINATES = 3  # in one sweep
    SCORE_SHARE = 0.1  # on top of those along the score, in case the guide is wrong
    NOVEL_BINS = 16  # along each of them
    NOVEL_FLOOR = 1e-3  # times P; a part of the state space that is rarer cannot matter
    GUIDE_FLOOR = 1e-3  # the same along the guide, whose estimate of P may be too high
    LONGEST_STRIDE = 200
    STRIDES_A_CHAIN = 50  # at least
    ENOUGH_HITS = 30
    # A sweep whose hits count for fewer than this is repeated with four times the walkers, up to
    # twice, unless it took more calls than this.
    LEAST_EFFECTIVE_HITS = 5
    MOST_BOOST = 16
    CHEAP_CALLS = 100_000
    SETTLED = 0.15  # a sweep ends once its last third has added less than this share of the hits
    PATIENCE = 100  # strides without a hit or a higher score
    MOST_STRIDES = 600  # once there are hits; ten times as many while the score still rises


class Chance:
    """``LearnedImportance``. Set by the same trials as the sweeps."""

    MAX_COORDINATES = 60  # with more, only the score and the time are looked at
    MAX_SEGMENTS = 20_000  # in a fit; more take longer and do no better
    SEGMENTS_A_SWEEP = 25  # of one walker. Shorter ones let small errors add up ...
    SEGMENT_RANGE = (3, 20)  # ... and longer ones, in strides, are noisy
    AXIS_HINGES = 24
    TREND_HINGES = 8
    OBLIQUE_HINGES = 24
    NEWTON_STEPS = 5
    LONGEST_STEP = 2.0  # in the log chance
    DAMPING = 0.03
    RIDGE = 3e-4
    LOG_FLOOR = -4.0  # relative to P; a state with less hope need not be told from others
    LOG_CAP = 5.0  # a segment's gain counts only by its logarithm beyond this
    # A segment counts by its part in the event, to this power, and at least this much.
    RELEVANCE_POWER = 0.7
    LEAST_RELEVANCE = 0.01
    FEWEST_HITS = 10  # with fewer, the highest scores stand in for the event
    SOFTNESS = 1.5  # a final miss counts as exp(-this * the tail's slope * its shortfall)


class Ensembles:
    """``WeightedEnsemble``."""

    WINDOW = 2.0  # a weight is left alone within this factor of its target
    KNOTS = 100  # of the targets; at 1e-30 that is one for each halving
    # Live paths, and more for each start, from which all targets are raised. Sound windows keep a
    # few for each start; those of a pilot that missed a route would multiply them without end.
    CROWD = (2000, 20)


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
    RUNG = 3.0  # about two standard deviations of the squared radius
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
    MOST_STAGES = 512

    STARTS = 2000  # of a random start, of which fresh ones may have ...
    STRANGE_STARTS = 0.005  # ... this share of their successors outside the table
    BATCH_RANGE = 7.0  # in log priority; states within it are expanded together
    NEGLIGIBLE = 1e-4  # of the event; if no more can lie beyond the table, it is complete

    # Failure biasing.
    WALKERS_A_JUMP = 8
    LEAST_WALKERS = 32
    LONGEST_WALK = 2000
    FAVOUR = 3.0  # of a jump that raises the score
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
    # From which a flagged run is worth the draws that may mend it: of splitting, and of sampling.
    REPAIR_CALLS = (25_000, 3000)
    ROUND_RANGE = (400, 3000)  # of its draws, at ten for each input
    FOUND = 1 / 3  # a run with less than this share of a region's mass has missed it
    NEGLIGIBLE = 0.3  # of the standard error; to miss less costs a point of coverage
    PATCH_SHARE = 0.05  # of the run's calls, for the draws that correct it ...
    PATCH_RANGE = (2000, 10_000)  # ... within this range
    HEAVIEST = 0.02  # of their sum; they answer for the points where one weighs less


class DesignPoints:
    """The search for them. Distances are in standard deviations of the normals."""

    NUDGE = 0.01  # of the first start off the origin, where symmetry may leave no gradient
    LONGEST_STEP = 10.0
    MOST_ITERATIONS = 40
    PRECISE = (1e-4, 5e-3)  # the distance from the surface, and the angle to its normal
    ROUGH = (0.03, 0.1)  # the same for line sampling with dear gradients, which needs no more
    NEARLY_LINEAR = 0.15  # of the first gap; with less left, a dear gradient is not taken again
    FEW_INPUTS = 20  # with more, finite differences are dear
    SAME = 0.97  # the cosine from which two searches have one end
    MOST_POINTS = 8
    PATIENCE = (2, 1)  # searches that find nothing new, with few inputs and with many
    OUTSIDE = 0.25  # of every known half-space; a hit so far off starts a search
    ON_A_CIRCLE = 20  # probes of two inputs, which tell design points 30° apart
    SURPRISE = 0.5  # of the first gap; so does a probe that is so much higher than they predict
    MATTERS = 14.0  # in the squared index; a half-space so much further has 0.1% of the mass
    CURVATURE_STEP = 0.03  # second differences lose twice as many digits as first ones


class Lines:
    """``LineSampling``."""

    FIRST = 40  # lines; the fewest whose scatter is an error bar
    FIRST_SLACK = 2.0  # on their variance, since a batch that is too low also looks too even
    GROWTH = (1.25, 2.0)  # of their number, from batch to batch
    SHARE_POWER = 0.8  # of a half-space's mass, for its lines: the lesser ones may be curved
    MOST_ITERATIONS = 14  # of a line's root search, enough to bisect a jump
    LONGEST_STEP = 2.0
    REACH = 5.0  # beyond the design point; a later root adds less than 1e-6 of it
    TOLERANCE = 0.1  # of rtol, for what the roots' errors do to the value
    EXPLAINED = 0.4  # of the roots' variance, by a tilt of the plane, from which it is tilted
    UNEVEN = (0.1, 0.3)  # the scatter of the log weights from which lines spread out, and turn
    ENTERING = 0.8  # of the lines; with fewer, the event is no half-space with a better direction
    COMMON = 1.0  # the index below which one plain draw on a line does as well as its root
    WIDENING = 2.0  # of their variance, over the root of the inputs; half of them are so wide
    MOST_TURNS = 2


class Surrogates:
    """``ActiveLearning``. Set by calls and coverage on smooth and kinked limit states."""

    FIRST_SPREAD = 2.0  # of the first points, in standard deviations
    BATCH = 4  # calls, or a tenth of those so far
    MOST_POINTS = 550  # for learning; a fit then takes some seconds
    REFIT = 1.25  # the growth in points after which the length scales are fitted again
    DRAWS = (1500, 100)  # on the surrogate in one round, and more for each input
    SETTLED = 100.0  # effective ones, at which the rounds end
    MOST_ROUNDS = 8
    CANDIDATES = 200  # for a batch
    MEMORY = 16  # predictions, whose errors say how far the surrogate's own can be believed
    CAUTION = 2.0  # on its variance, in drawing true calls: the optimum if that were exact
    # The draws also reach beyond the predicted event, so far that this many should miss. With
    # fewer, the error bar would rest on a handful of outcomes.
    MISSES = 9.0
    LEAST_DRAWS = 30
    BALANCE = 0.6  # learning ends once the draws that it would leave cost this share of it
    MOST_DRAWS = 20.0  # over rtol²; a surrogate that leaves more is no good
    BLOCK = 150  # draws on the surrogate, from which one true call is picked
    OVERRUN = 2.5  # times the planned draws, after which it is better to learn from them
    SURPRISE = 2.5  # the same if their errors are this many times what was believed
    MOST_ATTEMPTS = 3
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
    MAX_RUNS = 500
    TAIL_VARIANCE = 200  # n times the relative variance of splitting at 1e-10, on a typical model
    GROWTH = 4  # of the number of runs in one step, at most: it halves the error
    FRUITLESS_CALLS = 200_000  # after a pilot this large with no hit, a larger one is not tried
    FRUITLESS_GROWTH = 8  # the same for runs: so many times the first batch
    MARGIN = 1.1  # aim a little past rtol, so that the last look seldom decides the stop
    PILOT_MARGIN = 1.2  # the same from a pilot, whose variance is less sure
    HOPELESS = 100  # times max_runs: no error in the first runs' variance explains such a need


class Racing:
    """``AutoEstimator``'s race."""

    GROWTH = 3  # of a method's calls from one run to the next; all before cost half of the last
    LONGEST_LEAP = 30  # in size, from a run that is too small to show what a particle costs
    OVERDRAFT = 4  # times the calls that a heat should take, at which it is stopped
    FIRST_RUN = 0.25  # of the calls that its guide took
    # Now and then a learned guide is ten times worse than most. Another is learned if that costs
    # at most the first of these shares of the final, and a third by the second.
    FURTHER_GUIDES = (0.08, 0.03)
    USELESS = 0.4  # the relative error beyond which a flagged run's error bar says nothing
    HEAD_START = 2.5  # a learner goes before a method with this many times fewer calls
    CLOSE = 1.5  # times the least work; a small run measures its own no better
    # The relative variance of a run without an error bar: at most that of one hit in two such runs,
    # and at least that of a run which would usually have one.
    UNTRUSTED_VARIANCE = (1 / 30, 2.0)
    HEAT_ERROR = 4.0  # times rtol, so that a heat costs a sixteenth of a final ...
    ERRORS = (0.05, 0.35)  # ... but within this range
    LOOSEST = 0.18  # a final aims at no more, since some 30 families make an error bar
    AMPLE = 0.1  # a heat this accurate may stand; a rougher one is biased by having been chosen
    SUSPECT = 2.0  # standard errors above the leader, which earn a method a larger run
    # Without an error bar, Markov's inequality still says that a value is k times too high at most
    # once in k. The first ratio earns larger runs, and flags the answer if it outlasts them.
    SUSPECT_RATIO = 4.0
    OVERRULING_RATIO = 100.0
    RARE_STEP = 0.15  # of going on from one level to the next; queues have twice that, or more
    SURE_STEP = 0.99  # a level that all paths pass says nothing of that
    LEAST_SEARCH = 300_000  # calls, which try a step from each level some ten thousand times
    VARIED = 0.65  # the relative error below which most pairs of points are of two families
    SECOND_CHANCES = 3  # larger runs for splitting, to find what importance sampling found
    MOST_GROWTH = 300  # times the calls of the first fit, in one heat ...
    ALWAYS_AFFORDABLE = 10**6  # ... or this many
    DEEPEST = 46.0  # 1e-20. A lower value, or none, is more often a method's failure
    FIRST_BATCH = 0.8  # of the final; the rest is planned from that, and not from the heat
    # From batch to batch. A small run is inefficient, and one lucky family overstates the need.
    FINAL_GROWTH = (1.1, 1.5)
    LAST_BATCH = 0.05  # of the final so far, at least, when the budget is running out
    OVERRUN = (6, 36)  # times the planned size, without and with an error bar, that end a final
    LASTING = 2 / 3  # of a final's runs, by size; a sound one has a heavy tail in one run of ten
    FEW_CALLS = 12_000  # a budget below what a static race may take makes every call dear
    LEAST_SIZE = 20  # of a first run that is cut down to the budget
    MOST_FINALS = 3
    LARGER = 10  # the factor on a size in the advice to try again


class Walkers:
    """``TransitionRate`` and ``SteadyState``."""

    COUNT = 256  # independent ones, so that their scatter gives the flux's error to 4%
    BURN_IN = 4  # crossings by each walker, on average, before the counting starts
    STARTS_A_CROSSING = 4  # that are kept at most, where each jump from inside is one
    BAND_SHARE = 0.01  # of a band's time is left to the next; of 10,000 paths, 100 then reach it
    AMPLE_SHARE = 0.5  # of it beyond the threshold, at which another fit would gain little
