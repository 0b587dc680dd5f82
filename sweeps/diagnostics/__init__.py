"""Whether a model's moments can carry an estimate: stationarity, ergodicity and their shape."""
