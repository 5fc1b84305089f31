"""The optimisation problems: their objectives, feasible sets, start points and residuals.

"The paper", here and in the subpackages, is the one that docs/index.md cites.
"""
