"""Run the model over a design of points."""
