"""NumPy's and Python's functions, as ordinary Python for one run. They are inlined like a model's own.

A function stands for the one of its name, without a final underscore. A test of a value's kind or
of its number of axes is settled as the model is compiled.
"""
