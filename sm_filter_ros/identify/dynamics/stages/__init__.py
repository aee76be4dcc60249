"""Finding the nonlinear stages in front of the linear plant. `search.find_shaping` is the way in."""
