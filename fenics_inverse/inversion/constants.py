"""Every number that steers the default method, with its reason."""

# The step

# A linearisation is not worth fitting to less than this share of the present misfit.
FORCING = 0.3
# No linearisation holds over a longer step in a logarithm, and where the data see little nothing
# else would stop it.
LONGEST_LOG_STEP = 5.0
# A step of a 64th that still fails shows a wrong direction, and not a wrong length.
HALVINGS = 6

# The end

# The linearised misfit is aimed at the level itself, so the true one scatters about it.
SLACK = 1.02
# Two whole steps in a row that lower the misfit's logarithm by less than this have stalled.
SLOW = 0.05
# From a misfit that cannot be lowered, to one that leaves room for sharpening.
RETREAT = 1.07

# The noise level

# The level has settled when an estimate changes it by less than this, or after so many estimates.
STEADY, MOST_ESTIMATES = 0.03, 10
# The best image fits some of the noise too: as much as this many unknowns would, and more where
# the data are few. A sharp image has far fewer than the Gaussian field of the evidence.
SHARP_FREEDOM = 10
# But fitting noise is a cliff, so the aim is never below this share of the level.
LOWEST_AIM = 0.9
# An unknown level is taken to be no less than this share of the data, which is the solvers' error.
LEAST_NOISE = 1e-9
# A stated level is too high if the estimate is below it by so many of its standard deviations. By as
# many, a single experiment's misfit shows that it has not been fitted.
CLEARLY = 3
# The aim follows the data down to this share of a stated level. Below it, the user is told.
OVERSTATED = 0.75
# A residual whose neighbours are so strongly correlated is reported as the model's error.
PATTERNED = 0.4

# The weights

# Gaussian noise would pass for an outlier in one run in so many. Real noise has heavier tails.
FALSE_ALARMS = 100_000
# Where many data are far off, it is the fit that is poor. An outlier exceeds the misfit so many times.
OVER_THE_MISFIT = 3.0
# Where there is one outlier there are likely more, half hidden by the fit. So the limit falls.
BESIDE_OUTLIERS = 0.7
# An outlier's weight is not zero, so that the next fit still shows how far off it is.
OUTLIER_WEIGHT = 1e-3
# A smaller change of the weights' logarithms is not worth another fit.
WORTH_A_CHANGE = 0.1
# A datum's miss no longer shows its noise if the unknowns fit more of that than this.
MOST_LEVERAGE = 0.7

# The first fit

# Objects bias a homogeneous fit. They can drive a short parameter to where the data stop seeing it,
# and from there no later step returns. So a move by one `Spread` has to pay for itself, by lowering
# the squared misfit by the square of this fraction.
ANCHOR = 0.2
# It ends when a step gains less than this share of the misfit.
LEAST_GAIN = 0.002
