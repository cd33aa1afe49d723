"""Error rates of the checks, of early stopping and of the re-randomization test."""
