"""Every estimator, crossed with every kind of outcome, pair of options and function.

A cell is either refused with a message that names what to use, or gives the same answers when its
data are disguised. `python -m tests.battery` writes the manual's tables of which is which.
"""
