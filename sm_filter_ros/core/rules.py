"""The constants of the step, none of which depends on plant or sensor. docs/method.md has the equations.

Rates and lengths are in samples, and σ is the noise's standard deviation. The kernel's rules.h is written
from this file: run `make headers` after a change.
"""

# What counts as evidence
CONFIRMED = 3  # so many samples that agree are no accident: outliers become a jump, and repeats a rest
PLAINLY = 3.0  # standard errors by which a figure differs beyond doubt
OUTLYING = 4.0  # deviations that chance does not give
LIKELY = 0.5  # the probability from which a measurement is called an outlier

# Time
LONGEST_STEP = 1.5  # a longer time between measurements is taken in several steps
LONGEST_GAP = 1e4  # a longer one counts as this, by when nothing of the past is left
HURRIED_GAP = 32.0  # periods that are always bridged, whatever the deadline
STEP_TIME = 1e-5  # seconds of a deadline for each further one; after a longer gap the filter starts afresh

# Readings
CODE_PATIENCE = 16  # an outlier that is repeated exactly is a driver's code, until it has come so often
SEAM_SLACK = 0.125  # of a turn: the most by which noise takes a reading beyond the sensor's range

# The nonlinear stages
MOTOR_STEPS = 2  # in which a sample is simulated
JOINT_STEPS = 4
STEEPEST_REST = 0.9  # the sine of the largest angle at which a pendulum starts at rest

# The feasible sets, and the filter that does not adapt
MAX_NOVELTY = 2.0  # a window is outside the log when it is this many times as novel as any in it
SET_REACH = 1.25  # in σ; the sets of a log that no linear plant explains say no more than this
LOST = 1e4  # a Kalman filter starts afresh once it is this many times less sure than when it knows nothing
GATE_SIGMAS = 4.0  # extra standard deviations in the fixed filter's innovation gate while it is unsure
AGREEMENT = 16  # samples for which the bank must stay within the fixed bounds before they are used again
ROOM = 4.0  # of the bank's standard deviations around its estimate, which the fixed bounds always hold

# The bank: mixing and prediction
MOST_MEMBERS = 16  # for which the kernel has room
SETTLING = 1e-3  # the rate at which the settled member passes its belief on to the calm one
USAGE_RATE = 2e-3  # the rate at which the bank learns which members are needed, and how often outliers come
PERSISTENCE = 10.0  # an unknown command counts as white noise of this many times its variance in the log
MOST_SHIFT = 16  # by which a delay may grow
LONGEST_STRETCH = 2.0  # of time in one step, up to which the prediction's two terms are exact enough
DIVERGED = 1e6  # a member's x starts afresh at this many times the variance of an unknown one

# The bank: outliers and jumps
OUTLIER_RATE = 1e-4  # before any has been seen
OUTLIER_SCALE = 10.0  # of their Cauchy distribution, in σ
SAME_JUMP = 2.0  # outliers agree if their innovations are within this factor
JUMP_VARIANCE = 100.0  # in σ², added after a jump so that the measurement alone says where the output is
LARGEST_JUMP_VARIANCE = 1e8  # in σ²; the jump's own square is added too, as far as the update stays precise
ROUNDING_BLUR = 0.1  # of half a quantum: the least noise before a sensor rounds

# The bank: the noise
NOISE_RATE = 4e-3  # the rate at which its variance is learnt
QUICK_RATE = 5e-2  # the same, back towards the log's, once a loud spell is plainly over
QUIET = 0.1  # that is when the squared innovations are this share of it
LEAST_NOISE = 1e-2  # of the log's variance; from there the loudest member still finds its way back
LARGEST_EXCESS = 100.0  # one sample says at most that the variance is so many times too small
OUTLIER_EXCESS = 8.0  # and an outlier that follows another says this
MOST_NOISE_GROWTH = 10.0  # of σ, in proportion to an output beyond the log's range
HEADING = 10.0  # samples; a sensor that is quiet at rest is not so while it passes through zero
MOTION_RATE = 1e-2  # of the average from which the output must stand out, to be moving
MOTION = 2.0  # by so many σ

# The bounds
PLAUSIBLE = 1e-3  # the least probability that they allow for
PLAUSIBLE_AHEAD = 1e-2  # the same for a prediction, or it would allow for any sudden change meanwhile
UNDETECTED = 0.4  # in σ; a change this small takes too long to show to a member that heeds y little
NOISE_SLACK = 1.25  # on the noise bound, for the error in the learnt noise
BOUND_SIGMAS = 5.0  # a noise bound for which there is only a variance
BLUR_SIGMAS = 3.0  # of the error that an uncertain sample time gives

# Hindsight
CHECK_RATE = 1e-2  # at which the errors that it sees are averaged
CHECK_TOLERANCE = 0.75  # of the noise in a smoothed value: twice the deviation that it gives that average
LOUDEST_CHECK = 16.0  # one sample counts as at most this many times the noise's variance

# Other sensors
COMPARING = 0.15  # the rate at which their difference from the first is averaged
DISAGREEMENT = 1.4  # that average, in deviations of one difference, at which they are left out
AGREEING_AGAIN = 0.7  # and at which they are taken in again, at once
SUDDEN_FAULT = 16  # one that has disagreed for longer cannot show that the first is stuck
DRIFT_TIME = 8.0  # a bias is followed this many times more slowly than the difference that shows it
LAG_DOUBT = 0.1  # the error's variance in the move that makes up for a lag, over that move's square
GONE = 100.0  # periods of silence, after which a sensor's last word no longer counts

# A sensor of the rate
RATE_PROBATION = 250  # samples of motion in which one that has disagreed must agree again
TRAVEL_MEMORY = 32.0  # over which its moves are summed while the first repeats itself
LONGEST_HOLD = 1e3  # by then a held reading counts for nothing

# The rate
DOUBT_SHARE = 1e-3  # about this share of the bank's variance may its correction add as noise
ERROR_SHARE = 2e-2  # and this share of the squared error that the correction has found
ERROR_RATE = 2e-2  # at which that is averaged
FASTEST_CORRECTION = 0.5  # the gain at which the first of its low-pass filters passes everything
LARGEST_SURPRISE = 8.0  # deviations of a move, beyond which it is a spike or a jump of the sensor
CURVATURE_DOUBT = 6.0  # between samples the rate is known to its change in one sample, divided by this

# Parking
STANDING_RATE = 0.0625  # at which a parked robot's readings are averaged, and a new bias is faded in
COASTING_TIMES = 2.0  # of the plant's settling time, after which a hundredth of its last move is left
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
SHADOW_DOUBT = 0.25  # the share of its distance by which the shadow may itself be wrong
SUSPECT_DISTANCE = 1.5  # the least distance that can be suspect
FAR = 5.0  # a distance that chance does not give
RESET_DISTANCE = 10.0  # the least that a counter must have lost, to have been reset
SWING_MEMORY = 0.75  # for the model's latest moves, which a new delay could hold back
JITTER_RATE = 0.1  # at which a broken sensor's noise is averaged
SHORT_PROBATION = 32  # samples for which a broken sensor must agree with the model again
LONG_PROBATION = 250  # the same if it has jumped there, or if the model is too poor to be sure

# The watchdog's gain test. Energies are those of the model's high-passed output.
ENERGY_TO_CONDEMN = 0.25  # of a typical step's, before a gain can be wrong
ENERGY_TO_CLEAR = 0.5  # of a typical step's, before it can be right
AMPLE_ENERGY = 200.0  # in σ²; this much will do for that too
LEAST_MEMORY = 50.0  # in the correlated noise's variance: the least energy over which the test forgets
FADING_TIMES = 16.0  # of the high-pass filters' time constant, over which it forgets even at rest
LASTING = 8.0  # the reported gain and offset remember so many times longer than the test
