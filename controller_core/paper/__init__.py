"""The CHoKI-based MPC of arXiv:2401.17157, as published. docs/paper.md has its results.

Insulin is in the paper's units throughout: pmol for an amount, pmol/min for a rate.

equation       what                                      code
1              the regressor and the data set            narx.Orders, narx.points_of, recording.present_query
2              LACKI's constant                          fitting.lacki_constant
3-5            Hölder distance and the predictor         predictor/choki.py, called by lookup.envelopes
6, 15          the forecast, with the LQR law after N_c  cost.forecast
7, 8           constants from held-out error             fitting.fit_grouped_constants
section 2.2    the experiments                           trials/paper/experiments.py
               the orders, μ and the four probes         identification.cross_validate, identify, probes
9-13           error radii, tightened bounds and N_c     tightening
section 3.1    central differences, A and B, K and P     terminal.slopes, state_space, lqr
16-18          insulin on board and the basal limit      insulin_limit
14, 19, 21-26  the cost, the set-point and every slack   cost.cost
20             the optimisation                          solver.solve

For given moves, the best set-point and the least slacks have closed forms, so the solver searches only the
free moves. The limit's slack covers those and the tail alike. The LQR is for basal alone, since meals are not
chosen, with Q on the newest glucose and R on basal, and its law is cut off at zero.
"""
