"""The statistics: pure functions of tallies, with no random state, clock or storage.

Only `simulation/run.py` and `runners.py` do more: they time the work, and share it out.

Every array ends in a batch axis. A live interim is a batch of one and a simulation a batch of
thousands, so the code that is simulated is the code that runs the trial. The batch comes last
because the other axes are short, and numpy is quick only along the last one.

Docstrings give shapes by axis name, such as (stage, arm, stratum, batch). Arm 0 is the control.
A plan is (stage, arm, stratum, batch) and holds each arm's probability; within the two-arm methods
it has no arm axis, and holds the treatment's.
"""
