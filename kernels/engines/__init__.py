"""One engine for each kind of model, and the compiled loop that they all share."""
