"""The backtracking rule that the gradient methods share for mu, the inverse of their step length."""

RELAX = 0.9  # multiplies mu after a step is accepted
TIGHTEN = 2.0  # multiplies mu after a step is rejected
MOST_BACKTRACKS = 200

# For composite problems. A step this short, in the residual's units, may change the objective by less than
# its rounding.
SHORT_STEP = 1e-5
LEAST_SHARE = 1e-9  # mu stays above this share of the least L_i. Where f is concave it would vanish.
