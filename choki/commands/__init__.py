"""One module for each `choki` command; each has a function named `command`."""
