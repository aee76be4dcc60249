"""The default fit of one output: docs/method.md, "The default fit". `fitting.py` is the place to start.

u, y and z are the commands, the measurement and the signal. The *bank* is the filter that adapts, and the
*tracker* is the Kalman filter of the identified plant, which does not. Times are in samples.
"""
