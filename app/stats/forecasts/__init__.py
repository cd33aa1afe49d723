"""When a running trial will reach a number of people or events, from all arms together."""
