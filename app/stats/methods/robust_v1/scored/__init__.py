"""The robust method for scales, counts, times to an event and ratios.

A measure turns each person into a score, and one weighted regression does the rest. Each treatment
is compared with the control by itself. docs/methods/outcomes.md describes the method. Arrays of
people are (trial, person) here, as the measures take them.
"""
