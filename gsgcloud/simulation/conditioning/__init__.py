"""Conditioning by kriging the residual: Z + c(x)' (C + E)^-1 (data - Z(sites) - e).

Positions here are rows of (z, y, x), in cells from the grid's first, whatever axes it has.
"""
