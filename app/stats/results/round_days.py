"""The days at which a survival curve gives its numbers at risk, and its plot has ticks."""

_MOST_TICKS = 7
# These are the gaps between ticks that read well in days, weeks, months or years.
_ROUND_DAYS = (1, 2, 5, 7, 14, 30, 60, 90, 180, 365, 730, 1_825, 3_650, 7_300)


def round_days(last_day: float) -> list[int]:
    """Give the days to mark on an axis that ends on this day."""
    gap = next(days for days in _ROUND_DAYS if last_day < days * _MOST_TICKS)
    return list(range(0, int(last_day) + 1, gap))


def round_days_of_any_axis(last_day: float) -> list[int]:
    """Give every day that `round_days` marks on an axis that ends on this day or sooner."""
    days = {gap * tick for gap in _ROUND_DAYS for tick in range(_MOST_TICKS)}
    return sorted(day for day in days if day <= last_day)
