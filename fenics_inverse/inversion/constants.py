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
# Fewer data cannot tell the noise from a field that is too fine for them.
FEWEST_FOR_A_LEVEL = 20
# A stated level is too high if the estimate is below it by so many of its standard deviations. By as
# many, a single experiment's misfit shows that it has not been fitted.
CLEARLY = 3
# The aim follows the data down to this share of a stated level. Below it, the user is told.
OVERSTATED = 0.75
# A residual is reported as the model's error if it takes so many neighbours to be worth one datum.
PATTERNED = 2.5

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

# The model's own error

# It matters if it shifts an answer by so many standard deviations, which takes a 95 % interval to 92 %,
# or if it adds this share to the noise's variance.
MATERIAL = 0.5
# It is checked unasked if that takes less than these seconds, or than this share of the run.
SECONDS_FOR_A_CHECK, SHARE_FOR_A_CHECK = 2.0, 0.3
# What the inversion itself spends for each solve of a small model.
SECONDS_OF_A_STEP = 0.02
# The richer model's own error, as a share of what it corrects. A quarter of a step leaves 1/16.
LEFT_OVER = 0.1
# The next change of a correction, as a share of the last.
UNSETTLED = 0.3
# Each correction gains a factor of the model's relative error, so two are usual.
MOST_CORRECTIONS = 5

# The first fit

# Objects bias a homogeneous fit. They can drive a short parameter to where the data stop seeing it,
# and from there no later step returns. So a move by one `Spread` has to pay for itself, by lowering
# the squared misfit by the square of this fraction.
ANCHOR = 0.2
# It ends when a step gains less than this share of the misfit.
LEAST_GAIN = 0.002
