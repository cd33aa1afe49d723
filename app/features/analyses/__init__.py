"""Analyses of records that are sent in, with no stored trial."""
