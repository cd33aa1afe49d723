"""The rules that turn a stage's probabilities into each participant's chance, one file a rule."""
