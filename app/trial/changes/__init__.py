"""Each change that a trial can undergo, defined once for the service and for the replay."""
