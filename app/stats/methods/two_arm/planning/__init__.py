"""From what is known at an interim to the probabilities of the stages left.

In this folder a plan is the treatment's probability alone, as (stage left, stratum, batch), and the
formulas call it e. `floor` is the design's minimum probability. N is the number of people, and V is
N times the variance of the effect within strata.
"""
