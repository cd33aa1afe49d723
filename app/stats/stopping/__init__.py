"""Early stopping: boundaries, looks at the data, and a result that allows for them."""
