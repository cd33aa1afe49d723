"""The validity, the sizes and the speed of scales, counts, times to an event and ratios."""
