"""The paper's method: windows, feasible sets, their facets, and the minimax predictors."""
