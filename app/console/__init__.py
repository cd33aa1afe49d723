"""Pages for people. They call the same services as the API, under the same policy."""
