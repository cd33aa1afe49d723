"""From what is known at an interim to the probabilities of the stages left."""
