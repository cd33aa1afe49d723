"""What goes wrong in real trials. It is recorded with a reason, and never undone."""
