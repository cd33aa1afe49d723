"""How far a trial has come, whose outcome is overdue, and what ending it would leave out."""
