"""Tunes the controller's constants by gradient descent through a closed loop that is all JAX."""
