"""The symmetric eigenvalue complementarity problem."""
