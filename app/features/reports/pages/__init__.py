"""What each report says, as the one description from which its page and its PDF are made.

`documents.py` puts each report together, from the sections and plots in the other files.
"""
