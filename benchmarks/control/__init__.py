"""`adaptive` against oref0 in closed loop, with an ablation."""
