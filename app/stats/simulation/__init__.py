"""Simulated trials, run by the method that runs live ones. It knows no HTTP and no database."""
