"""The CHoKI-based MPC of arXiv:2401.17157, as published. docs/paper.md maps its equations to this code.

Insulin is in the paper's units throughout: pmol for an amount, pmol/min for a rate.
"""
