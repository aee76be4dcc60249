"""Everything offline: feasible sets, predictors, margins and automatic settings."""
