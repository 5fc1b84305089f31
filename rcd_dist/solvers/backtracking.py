"""The backtracking rule that `dc` and `pgd` share for mu, the inverse of their step length."""

RELAX = 0.9  # multiplies mu after a step is accepted
TIGHTEN = 2.0  # multiplies mu after a step is rejected
MOST_BACKTRACKS = 200
