"""Proving one command safe for ever by carrying a tube along a nonlinear loop's own equations.

`tape` states the loop, `kernel` runs the C that proves, `rests` finds steady states, `atlas` and
`survey` prepare what makes a proof tight and quick, and `region` offers the result as a set.
"""
