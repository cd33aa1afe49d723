"""Telling other systems and people what happens in a trial: webhooks and e-mail."""
