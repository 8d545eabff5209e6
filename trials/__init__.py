"""Virtual trials: scenarios, plants, outcomes and reports."""
