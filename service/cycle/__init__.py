"""The decision cycle: from a stored change to the command in force."""
