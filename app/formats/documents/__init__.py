"""What all reports share: their wording, their plots and their layout as HTML or PDF.

An HTML report is one file: it loads nothing and runs no script.
"""
