"""The constants of the online checks. None has a unit, so none depends on the plant or the sensor."""

# A window is outside the log when its novelty is this many times the greatest in the log.
MAX_NOVELTY = 2.0

# While the tracker is unsure, this many of its extra standard deviations are added to what may surprise it.
GATE_SIGMAS = 4.0

# The tracker starts afresh once it is this many times less sure than when it knows nothing.
LOST = 1e4

# A measurement further than the noise bound from the tracker's prediction proves that the prediction was
# wrong. The interval then reaches as far on that side, and keeps this share of the reach each sample.
STRETCH_DECAY = 0.98

# A surprising sample adds STRIKE and any other takes off one, so three close together are a mismatch.
STRIKE = 4
STRIKE_LIMIT = 10

# Page's cumulative sum of how far measurements lie beyond the prediction, in standard deviations of the
# noise. The clip keeps one or two spikes from reaching the limit.
SUM_SLACK = 0.4
SUM_CLIP = 3.0
SUM_LIMIT = 8.0

# A mismatch ends after this many samples of agreement. Each relapse multiplies the wait, up to the
# filter's memory or LEAST_LONG_PATIENCE, whichever is longer.
FIRST_PATIENCE = 8
RELAPSE_FACTOR = 4
LEAST_LONG_PATIENCE = 64
