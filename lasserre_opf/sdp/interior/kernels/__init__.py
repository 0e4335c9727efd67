"""The solver's inner loops for large programs, compiled by Numba. `loading` says whether they are to be used.

Every module here but that and `pivots` imports Numba, which a small program should not wait for.
"""
