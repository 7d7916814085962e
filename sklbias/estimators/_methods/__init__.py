"""One class for each way of estimating a model: it calls a solver and stores plain arrays."""
