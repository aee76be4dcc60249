"""What the arithmetic can hold. kernel/real.h has these for double precision, and for single."""

TINY = 1e-300  # keeps a divisor from 0
NEGLIGIBLE = 1e-200  # a probability below this has lost its digits
HUGE_VARIANCE = 1e200  # from here on the next product could overflow
LARGEST = 1e100  # of a reading or a command, whose square must be finite
LARGEST_EXPONENT = 700.0  # exp(−x) is 0 from here on
HOPELESS = 1e15  # in σ; no jump is this large, and the noise would be lost in its rounding
