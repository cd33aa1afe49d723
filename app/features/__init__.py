"""One folder a concept, each with its routes, its service and its schemas."""
