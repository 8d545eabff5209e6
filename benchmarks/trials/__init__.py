"""Virtual trials: their speed, and the fit of their sensor."""
