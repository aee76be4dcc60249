"""The constants of the step, as in kernel/rules.h. None depends on plant or sensor.

Rates and lengths are in samples, and σ is the noise's standard deviation. docs/method.md has the equations.
"""

# The feasible sets
MAX_NOVELTY = 2.0  # a window is outside the log when it is this many times as novel as any in it
SET_REACH = 1.25  # in σ; the sets of a log that no linear plant explains say no more than this
LOST = 1e4  # a Kalman filter starts afresh once it is this many times less sure than when it knows nothing
GATE_SIGMAS = 4.0  # extra standard deviations in the fixed filter's innovation gate while it is unsure
AGREEMENT = 16  # samples for which the bank must stay within the fixed bounds before they are used again
ROOM = 4.0  # of the bank's standard deviations around its estimate, which the fixed bounds always hold

# The bank
PLAUSIBLE = 1e-3  # the least probability that the bounds allow for
PLAUSIBLE_AHEAD = 1e-2  # the same for a prediction, or it would allow for any sudden change meanwhile
UNDETECTED = 0.4  # in σ; a change this small takes too long to show to a member that heeds y little
SETTLING = 1e-3  # the rate at which the settled member passes its belief on to the calm one
HABIT = 2e-3  # the rate at which the bank learns which members are needed, and how often outliers come
NOISE_RATE = 4e-3  # the rate at which it learns the noise's variance
QUICK_RATE = 5e-2  # the same, back towards the log's, once a loud spell is plainly over
HUSHED = 0.1  # that is when the squared innovations are this share of it
HEADING = 10.0  # samples; a sensor that is quiet at rest is not so while it passes through zero
LEAST_NOISE = 1e-2  # of the log's variance; from there the loudest member still finds its way back
MOTION_RATE = 1e-2  # of the average from which the output must stand out, to be moving
MOTION = 2.0  # by so many σ
OUTLIER_RATE = 1e-4  # before any has been seen
OUTLIER_SCALE = 10.0  # of their Cauchy distribution, in σ
PERSISTENCE = 10.0  # an unknown command counts as white noise of this many times its variance in the log
MOST_SHIFT = 16  # by which a delay may grow
LONGEST_STEP = 1.5  # a longer time between measurements is taken in several steps
CONFIRMED = 3  # so many samples that agree are no accident: outliers become a jump, and repeats a rest

# Hindsight
CHECK_RATE = 1e-2  # at which the errors that it sees are averaged
CHECK_TOLERANCE = 0.75  # of the noise in a smoothed value: twice the deviation that it gives that average
LOUDEST_CHECK = 16.0  # one sample counts as at most this many times the noise's variance

# Readings
CODE_PATIENCE = 16  # an outlier that is repeated exactly is a driver's code, until it has come so often
HOPELESS = 1e15  # in σ; no jump is this large, and the arithmetic could not follow it
HURRIED_GAP = 32.0  # periods that are always bridged, whatever the deadline
STEP_TIME = 1e-5  # seconds of a deadline for each further one; after a longer gap the filter starts afresh

# Other sensors
COMPARING = 0.15  # the rate at which their difference from the first is averaged
DISAGREEMENT = 1.4  # that average, in deviations of one difference, at which they are left out
GONE = 100.0  # periods of silence, after which the bounds no longer allow for one that disagreed
DRIFT_TIME = 8.0  # a rate sensor's bias is followed this many times more slowly than its integral
OUTLYING = 4.0  # deviations that chance does not give, and the half-width of a rate sensor's bounds
TRAVEL_MEMORY = 32.0  # over which a rate sensor's moves are summed while the first repeats itself
LONGEST_HOLD = 1e3  # by then a held reading of the rate counts for nothing

# The rate
DOUBT_SHARE = 1e-3  # about this share of the bank's variance may its correction add as noise
ERROR_SHARE = 2e-2  # and this share of the squared error that the correction has found
ERROR_RATE = 2e-2  # at which that is averaged
FASTEST_CORRECTION = 0.5  # the gain at which the second low-pass filter passes everything
LARGEST_SURPRISE = 8.0  # deviations of a move; a spike or a jump of the sensor counts as no more
CURVATURE_DOUBT = 6.0  # between samples the rate is known to its change in one sample, divided by this

# Parking
STANDING_RATE = 0.0625  # at which a parked robot's readings are averaged, and a new bias is faded in
LEAST_STAND = 100  # steady readings that tell a bias
LONGEST_STAND = 1000  # over more than so many, the bias may drift
LONGEST_TURN = 3000  # after so many, a parked robot's slow turn is a change of bias after all

# The watchdog. Gains are against the log's, and distances are in the shadow's usual distance.
LEAST_GAIN = 0.25  # a sensor follows the commands if its gain lies between these
MOST_GAIN = 2.25
LOW_GAIN = 0.5  # and plainly does so between these
HIGH_GAIN = 1.9
MISFIT_WEIGHT = 4.0  # of the shadow's mean squared distance, beside σ², in its usual distance
SHADOW_RATE = 0.07  # at which the shadow joins the estimate
SHADOW_PATIENCE = 5e-3  # the same, while the sensor is in doubt
SUSPECT_DISTANCE = 1.5  # the least distance that can be suspect
FAR = 5.0  # a distance that chance does not give
SWING_MEMORY = 0.75  # for the model's latest moves, which a new delay could hold back
JITTER_RATE = 0.1  # at which a broken sensor's noise is averaged
SHORT_PROBATION = 32  # samples for which a broken sensor must agree with the model again
LONG_PROBATION = 250  # the same if it has jumped there, or if the model is too poor to be sure
