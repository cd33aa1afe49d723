from hypothesis import given
from hypothesis import strategies as st

from app.formats.documents.labels import fitted_labels


def test_labels_that_differ_in_the_middle_are_cut_around_the_difference():
    names = [f"University Hospital of {town}, Department of Medicine" for town in ("Leeds", "York")]
    leeds, york, short = fitted_labels([*names, "Cork"], 28)
    assert ("Leeds" in leeds, "York" in york, short) == (True, True, "Cork")


@given(st.lists(st.text("ab ", min_size=1, max_size=6), min_size=2, max_size=9, unique=True))
def test_labels_fit_and_stay_apart(middles):
    labels = fitted_labels([f"{'x' * 30}{middle}{'y' * 30}" for middle in middles], 12, 2)
    assert len(set(labels)) == len(middles)
    assert all(len(line) <= 12 for label in labels for line in label.splitlines())
