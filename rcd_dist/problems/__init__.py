"""What is minimised: objective, feasible set, start point and residual."""
