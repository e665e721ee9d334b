"""The tuning constants of convex sets. They affect how tight a proved bound is, and never whether it is true."""

MAX_NEWTON_STEPS, MAX_BACKTRACKS = 300, 30  # of the barrier method, and of each of its line searches
MAX_CORRECTIONS = 2  # second-order corrections of one trial point
FRACTION_TO_BOUNDARY = 0.995  # of the longest step that keeps slacks or multipliers positive
ARMIJO = 1e-4  # the share of the predicted gain that a step must achieve
MIN_SLACK_SHARE = 0.5  # of its linearised slack: a row that keeps less gets a correction
MU_DECREASE = 0.03  # multiplies μ whenever the iterate is centred
CENTRALITY = 5.0  # an iterate is centred if each slack times its multiplier is within this factor of μ
MAX_CENTRALITY = 1e3  # multipliers are reset to keep those products within this factor of μ
SLACK_MARGIN = 30.0  # μ stops falling where a slack would be less than this many times its rounding error
MIN_DECREMENT, FINAL_STEPS = 1e-4, 4  # at the last μ, it stops at this squared Newton decrement or step count
MIN_MU, PHASE_ONE_MIN_MU = 1e-13, 1e-30  # relative to the objective's variation over the set

START_TRIALS = 200  # random points of the box that are tried for one where every condition has a value
STRICT_MARGIN = 1e3  # a slack is surely positive at this many times its rounding error
RANK_TOLERANCE, FACE_RANK_TOLERANCE = 1e-11, 1e-9  # for unit rows: the given equalities, and those found by phase I
RELAXATIONS = (1e-8, 1e-13)  # of a flat set, for its bounds: curvature loosens them at one, and rounding at the other
EPIGRAPH_MARGIN = 1e-9  # widens an epigraph variable's range, so that it has room where its term is at an end
BISECTIONS = 44  # to find the boundary on a ray
ACTIVE_SLACK = 1e-8  # a row is active below this share of its slack at the centre
MAX_CURVATURE = 1e7  # relative to the set's size; anything sharper counts as a corner

SHAVING_ROUNDS, TIGHTENING_ROUNDS = 12, 5  # of narrowing a set's box by interval arithmetic, and by solving over it
STALLED_SHARE = 0.9  # shaving stops after a round in which each coordinate keeps this much of its width
MIN_NARROWING = 4.0  # a coordinate keeps its bounds unless new ones are this many times closer together
BOX_MARGIN = 1e-7  # a new bound stays this far from the set, relative to its own value
TERM_MARGIN = 1e-3  # and this far relative to the terms that it comes from, whose rounding must stay small in the box
MIN_BOX_SHARE = 1e-24  # of its typed width, a coordinate keeps at least this much unless it is fixed
MAX_TIGHTENED_SIZE = 32  # support bounds take two solves for each coordinate, so larger sets are only shaved
MAX_RATIONAL_SIZE, MAX_RATIONAL_TERMS = 200, 1000  # the coordinates and nonzero coefficients of an exact elimination

ACCEPTANCE_TRIALS, MIN_ACCEPTANCE = 2_000, 0.01  # rejection sampling is used if it accepts this share of the trials
SWEEPS, FRAME_SWEEP_PERIOD = 16, 4  # of hit-and-run over all coordinates, and how often a sweep follows the frame
MAX_SHRINKS = 100  # of the chord, in one step of hit-and-run
REJECTION_BATCH, WALK_BATCH = 1_000_000, 100_000  # the most numbers that are held at once
