"""Early stopping: the boundaries, the looks at the data, and a result that allows for them.

A look is the stopping rule's test at one interim analysis.
"""
