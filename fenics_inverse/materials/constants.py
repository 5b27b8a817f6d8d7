"""The constants that steer the search for objects, each with its reason.

Evidences and gains are natural logarithms of probabilities. Those that only discretise, such as the
width of a smoothed step, stand beside their formulas.
"""

# The first guess
FIRST_ITERATIONS = 5  # of the default method, before which its hills have not come apart
FOOT = 0.3  # of the highest peak: where hills begin. Lower ones are mostly artefacts.
LEAST_BACKGROUND = 0.05  # of the domain. Less is an object, though no material suits it.
MOST_HILLS = 30  # each costs its own columns of the Jacobian

# The prior. Without its term for the size, a speck near a sensor passes for an object farther off.
RADIUS = 0.1  # the likeliest, over the domain's extent
RADIUS_SPREAD = 0.6  # the deviation of its logarithm
TAIL = 8.0  # the cost of raggedness beyond which more is cheap, so that a cross keeps its corners
GAP = 0.04  # over the domain's extent: opposite materials that are nearer can hide each other
CONTACT = 4.0  # the weight of that nearness, which clear data outweigh
LOG_DEVIATION = 3.0  # of a value that the data hardly see, about where it started

# The errors
LEAST_LEVEL = 0.5  # of an estimated noise: the first image may overstate it, but not by more
MOST_LEVEL = 1.25  # nor does it usually understate it by more, so a higher misfit is the model's
MOST_UPDATES = 30  # of the errors' two levels, which mostly settle in a few
UNEVENNESS = 0.08  # the most for a patch, in contrasts. With more it would stand in for objects.

# The Gauss–Newton steps
MOST_STEPS = 25  # in one fit
TOLERANCE = 0.3  # a gain that is too small to sway any choice between objects
IDLE_STEPS = 3  # with no such gain in a row, after which the steps only fray the outlines
LONGEST_MOVE = 0.6  # in an object's radii, so that no step turns it inside out
LONGEST_LOG_STEP = 1.0  # of a value, as the cut cells' mixture is far from linear in it
REDRAW = 0.25  # the move, in cells, after which a level set is made a distance again
PATIENCE = 6  # a trial is given up if so many more gains like its last would not be enough

# The changes of objects
WORTH_IT = 1.0  # the least gain of a change, so that none is made and undone for ever
BIRTHS = 3  # how many are tried in a round, as each costs a fit
LEAST_PROMISE = 3.0  # the linearised gain below which a birth is not worth that fit
BALLS = (0.1, 1.5, 2.6, 4.5)  # their radii, in a patch's: from one patch to about twenty
BEYOND_DOUBT = 40.0  # a linearised support that needs no check by a fit
FAR_OFF = 5.0  # a misfit that no error of the model explains, but an outline stuck at a wall does
