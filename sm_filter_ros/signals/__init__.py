"""Signal names, field access, and the one sampler that turns messages into samples. Free of ROS.

A sensor's message passes through these files, in this order:

    fields, limits      the number and the stamp are read from it
    repeats, updates    it is left out if the driver only sent its value again
    joining             the samples of other sensors of the same quantity are added
    timeline            it is given a time on a clock that can be trusted (`clocks`), or dropped as late
    grid                it ends a sampling interval, after one for each lost sample (`pace`, `rate_check`)
    sampler             each interval gets the mean of each command (`command`, `hold`, `skew`)

`live` and `stream` drive that for the node, and `samples` and `recorded` for a whole log.
"""
