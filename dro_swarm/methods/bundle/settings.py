"""The method's tuning constants. None is a user's option."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    # The master problem and its trust region
    proximal_weight: float = 0.1  # of the merit gap, charged for a step across the box
    trust_exact_model: bool = True
    longest_step: float = 1e4  # times the expected step
    remote_centre: float = 5e4  # times the size of the box's point nearest 0: such a middle is no place to start
    least_step_scale: float = 1e-12
    least_radius: float = 10.0  # which is also the first
    radius_growth: float = 1e3  # the radius is at most this many times the last step
    long_step: float = 0.5  # of the radius
    least_travelled_share: float = 1e-3  # of the radius, over which the cost's range is measured
    enlarge_if_infeasible: bool = True
    least_epigraph_unit: float = 1e-3  # of the largest in its row
    drop_inactive_cuts: bool = True  # from one master problem, if no allowed step can make them active
    least_components_to_merge: int = 100  # with fewer, looking for components that are alike does not pay
    active_share: float = 1e-6  # of the largest multiplier, above which a cut or row counts as active
    negligible_row: float = 1e-9  # of the largest price times range, below which a row adds no Hessian
    # Margins
    margin_share: float = 1 / 4  # of the allowed gap, which the margins may cost
    margin_excess: float = 3  # times that share, above which the problem is solved again with narrower ones
    most_margin_trials: int = 10
    widest_margin: float = 1e-5  # of a row's range
    rounding_margin: float = 4  # times a row's rounding error: with less, no point could be proved
    boundary_share: float = 0.1  # of the way to the edge of a function's domain, which a step leaves
    enclosure_share: float = 1 / 8  # of the allowed gap or a row's margin, which bounds on worst cases may use up
    find_implicit_equalities: bool = True
    # Changes to a step
    parallel_cosine: float = 0.95
    creeping_ratios: tuple[float, float] = (0.6, 1.6)  # a step's length over the last one's, to be extrapolated
    correction_ratio: float = 0.3  # the same ratio, below which a step gets a second-order correction
    least_correction: float = 0.01  # of the allowed gap, at the row's price
    backtrack_gaps: float = 3.0  # by so many gaps the model's minimum may lie above the incumbent
    # The lower bound, and giving up
    linear_program_on_convergence: bool = True
    linear_program_period: int = 6  # exchanges without progress
    split_wide_box: bool = True
    probe_rise: float = 1e4  # times the allowed gap: by so much the cost is to have risen at a wide box's probe
    inner_box_size: float = 1e2  # times the probes' distance
    progress_ratio: float = 0.7  # the merit gap must fall by this factor; anything slower takes hundreds of exchanges
    patience: int = 40  # exchanges without progress
    most_borderline_optima: int = 3
    nearby_gaps: int = 3  # exchanges that fail to bound the cost over a wide box, after which a bound nearby will do
    most_unproved_conflicts: int = 1
    unbounded_beyond: float = 1e30  # a variable without a bound has run away when the incumbent has it so large
    stalled_beyond: float = 1e10  # or so large, when the search stalls without any lower bound
    # Restoration
    interior_depth: float = 3e-2  # of a row's range
    exponent_limits: tuple[float, ...] = (1.0, 10.0, 100.0, 600.0)  # tried in turn after an overflow
    restart_below: float = 1e-6  # of the trust region: a shorter step towards the domain gives way to a random point
    # The oracle
    resend_ratio: float = 1e4  # affine cuts are sent again once |x| has fallen by this factor
    near_maximisers_after: int = 6  # exchanges, as they make reports larger
    keep_active_maximisers: bool = True
    flat_peak: float = 0.1  # of a ball's curvature: a flatter peak is left to the cuts at near-maximisers
    # Repeated solves
    most_warm_variables: int = 6  # beyond which the probes cost more than the exchange that they save
    warm_corrections: int = 3
    most_warm_correction: float = 0.5  # of the step: beyond this, the inputs have moved too far for a quadratic model
    warm_probe_rise: float = 0.5  # of the allowed gap
