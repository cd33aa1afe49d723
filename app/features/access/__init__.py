"""Who is calling: keys, sessions in the console, and signing in through an institution."""
