"""The MPC cost and the solvers."""
