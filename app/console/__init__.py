"""The web console. Its pages call the same services as the API, under the same permissions."""
