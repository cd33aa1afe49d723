"""Proposing the design that needs the fewest people, among a small family.

`family.py` lists the recipes, and `maker.py` turns one into a design of a given size.
`screening.py` sizes them all by a normal approximation, `trying.py` simulates the most promising in
full, and `choice.py` recommends one. `search.py` takes these steps in turn.
"""
