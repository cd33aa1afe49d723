"""A normal approximation of a trial with looks, which is thousands of times quicker than one.

It runs the real stopping rule on made-up z values. It serves to choose which designs are worth
simulating, and to find what a stopping rule adds to a size.
"""
