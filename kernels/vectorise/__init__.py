"""Compiles an ordinary Python model so that it runs sixteen seeds at a time, as ISPC does for C.

The syntax tree is evaluated once, on values that stand for what the run will compute, and each step
writes its LLVM instructions. Functions are inlined. A value stays plain, the same in all lanes, until
a draw or a parameter reaches it. Where lanes may disagree about a condition, both sides run, each
under a mask. `library` holds NumPy's functions, as ordinary Python that is compiled in the same way.
"""
