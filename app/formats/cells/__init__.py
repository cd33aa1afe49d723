"""What the text of a spreadsheet cell stands for: a date, a number or a code."""
