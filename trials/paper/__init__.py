"""The experiments of arXiv:2401.17157 on simglucose's people: identification, and the trials."""
