"""The one validated design, and the scenarios that it is tried under."""
