"""Rewrites ordinary Python, which numba refuses, into Python that it compiles.

Each file is a pass over a function's syntax tree, or what the passes call. `translator.py` orders them.
"""
