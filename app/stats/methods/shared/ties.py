"""Keeps a choice between arms that tie the same on every processor."""


def to_six_digits(value: float) -> float:
    """Round a number that arms are ranked by, so that its last bits cannot decide a tie."""
    return float(f"{value:.6g}")
