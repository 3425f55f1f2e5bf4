"""The hull set: few rows that cover every instant and every value of the loop's parameters.

`family` states the loop, `cell` encloses its motion over a box of parameters, `patches` covers
that motion with rows, `probes` says where those must be tight, and `build` joins the steps.
"""
