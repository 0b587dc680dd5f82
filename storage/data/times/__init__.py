"""From a column of times, however they are spelt, to the periods of the model."""
