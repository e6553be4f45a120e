"""The mathematics: arrays in, arrays out, with NumPy and SciPy alone.

`core` has the tools, and each other package has one family of methods.
"""
