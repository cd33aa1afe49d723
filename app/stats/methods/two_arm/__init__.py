"""What `published` and `guarded` share: two arms, compared within each stratum."""
