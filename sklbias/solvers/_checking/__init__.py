"""The statistics that score a model, check its form, and test stationarity."""
