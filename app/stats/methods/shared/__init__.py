"""What every method shares: the checks, the measures, and making the documents from them."""
