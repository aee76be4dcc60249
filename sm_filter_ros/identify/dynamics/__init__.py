"""A small parametric description of the plant and its noise, found by prediction-error minimisation.

It gives the minimum-variance estimate, tells noise from signal, and suggests the delays, horizons and
regressors. The bounds themselves come from the feasible sets, which are fitted to the samples.
"""
