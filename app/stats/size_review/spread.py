"""The pooled spread and dropout of an outcome that comes once.

The variance is Kieser and Friede's one-sample ("lumped") one, from a regression with no term for
the arm. Readouts split it into parts, by Anderson's factorization, and each part is estimated from
everyone who has that readout.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from app.stats.arrays import Flags, Floats
from app.stats.core.baseline_sums import as_terms
from app.stats.core.tally import level_counts
from app.stats.design.design import Design
from app.stats.design.readout import PEOPLE_TO_USE_A_READOUT
from app.stats.size_review.pooled import PooledPeople

_LEAST_FREEDOM = 8
_PEOPLE_TO_JUDGE_DROPOUT = 20
_COLLINEAR = 1e-10


@dataclass(frozen=True)
class Spread:
    mean: float
    """The scores' mean, with what the readouts tell of those who have no outcome."""
    variance: float
    """It is after the strata and baseline variables, with what the readouts tell."""
    share_left: float
    """The share of the outcomes' variance that the strata and baseline variables leave."""
    dropout: float
    dropout_factor: float
    """How many people must be enrolled for one whole outcome's information."""

    @property
    def won_back(self) -> float:
        """The share of the cost of dropout that the readouts win back."""
        if not self.dropout:
            return 0.0
        without_readouts = 1 / (1 - self.dropout)
        return (without_readouts - self.dropout_factor) / (without_readouts - 1)


class _Fit(NamedTuple):
    slopes: Floats
    residuals: Floats
    freedom: int

    @property
    def variance(self) -> float:
        return float(self.residuals @ self.residuals) / max(self.freedom, 1)


class _Surprise(NamedTuple):
    """What a readout adds to all that was known of each person before it."""

    values: Floats
    """They have a variance of 1, and are 0 for those who lack the readout."""
    is_known: Flags


def with_missing_given(design: Design, people: PooledPeople) -> PooledPeople:
    """Give the design's `if_missing` to the lost, as the final analysis will."""
    value = design.outcome.value_if_missing
    if value is None:
        return people
    is_given = people.is_lost & _had_time(people)
    return replace(
        people, value=np.where(is_given, value, people.value), has_come=people.has_come | is_given
    )


def pooled_spread(design: Design, people: PooledPeople, scores: Floats) -> Spread:
    """Sum up the people's scores, which are NaN where there is no outcome."""
    is_counted = ~np.isnan(scores)
    mean = float(scores[is_counted].mean())
    centred = scores[is_counted] - mean
    crude = _fit(None, centred)
    terms = _baseline_terms(design, people)
    adjusted = crude if terms is None else _fit(terms[is_counted], centred)
    if adjusted.freedom < _LEAST_FREEDOM or adjusted.variance <= _COLLINEAR * crude.variance:
        terms = None
        adjusted = crude

    dropout = 0.0 if design.outcome.if_missing is not None else _dropout(people)
    spread = Spread(
        mean=mean,
        variance=adjusted.variance,
        share_left=adjusted.variance / crude.variance,
        dropout=dropout,
        dropout_factor=1 / (1 - dropout),
    )
    if people.readouts is None:
        return spread
    if terms is None:
        terms = sparse.csr_array(np.ones((len(scores), 1)))
    least_people = PEOPLE_TO_USE_A_READOUT * len(design.arms)
    surprises = _surprises(people.readouts, terms, is_counted, least_people)
    if not surprises:
        return spread
    fit = _fit(_joined(terms, surprises)[is_counted], centred)
    if fit.freedom < _LEAST_FREEDOM:
        return spread
    return _with_readouts(spread, fit, surprises, is_counted=is_counted, is_lost=people.is_lost)


def _with_readouts(
    spread: Spread, fit: _Fit, surprises: list[_Surprise], *, is_counted: Flags, is_lost: Flags
) -> Spread:
    mean = spread.mean
    variance = fit.variance
    per_enrolled = fit.variance / (1 - spread.dropout)
    for surprise, slope in zip(surprises, fit.slopes[-len(surprises) :], strict=True):
        # A slope's square is too large, on average, by the slope's own variance.
        noise = fit.variance / (surprise.values[is_counted] ** 2).sum()
        part = max(slope**2 - noise, 0) * surprise.is_known[is_counted].mean()
        lost_with_readout = surprise.is_known[is_lost].mean() if is_lost.any() else 0
        mean -= slope * surprise.values[is_counted].mean()
        variance += part
        per_enrolled += part / (1 - spread.dropout * (1 - lost_with_readout))
    return replace(spread, mean=mean, variance=variance, dropout_factor=per_enrolled / variance)


def _surprises(
    readouts: Floats, terms: sparse.csr_array, is_counted: Flags, least_people: int
) -> list[_Surprise]:
    """Regress each readout on the baseline and the earlier ones, if the analysis could use it."""
    surprises: list[_Surprise] = []
    for readout in readouts:
        is_known = ~np.isnan(readout)
        with_outcome = readout[is_known & is_counted]
        if len(with_outcome) < least_people or not np.ptp(with_outcome):
            continue
        centred = readout[is_known] - readout[is_known].mean()
        fit = _fit(_joined(terms, surprises)[is_known], centred)
        if fit.freedom < _LEAST_FREEDOM or fit.variance <= _COLLINEAR * centred.var():
            continue
        values = np.zeros(len(readout))
        values[is_known] = fit.residuals / np.sqrt(fit.variance)
        surprises.append(_Surprise(values, is_known))
    return surprises


def _dropout(people: PooledPeople) -> float:
    """Give the share who are lost, of those whose fate is known and who have had time to finish.

    Leaving is known sooner than finishing, so the people enrolled lately would overstate it.
    """
    is_settled = _had_time(people) & (people.has_come | people.is_lost)
    of_settled = people.is_lost[is_settled].mean() if is_settled.any() else 0
    # If all who have had time were lost, the later outcomes show that not everyone will be.
    if of_settled == 1:
        of_settled = people.is_lost[people.has_come | people.is_lost].mean()
    return float(max(of_settled, people.is_lost.mean()))


def _had_time(people: PooledPeople) -> Flags:
    """Choose those long past due or, while they are few, all up to the last with an outcome."""
    if np.count_nonzero(people.is_long_past_due) >= _PEOPLE_TO_JUDGE_DROPOUT:
        return people.is_long_past_due
    positions = np.arange(len(people.value))
    had_time: Flags = positions <= positions[~np.isnan(people.value)].max(initial=-1)
    return had_time | people.is_long_past_due


def _baseline_terms(design: Design, people: PooledPeople) -> sparse.csr_array | None:
    """Give the (person, term) matrix of the strata and baseline variables, if there are any."""
    if len(design.strata) == 1 and people.baseline is None:
        return None
    blocks = [_indicators(people.stratum.astype(np.float64))]
    if people.baseline is not None:
        counts = level_counts(design, people.baseline)
        for values, count in zip(as_terms(people.baseline, counts), counts, strict=True):
            blocks.append(_indicators(values) if count else sparse.csr_array(values[:, None]))
    return sparse.hstack(blocks, format="csr")


def _indicators(levels: Floats) -> sparse.csr_array:
    _, columns = np.unique(levels, return_inverse=True)
    return sparse.csr_array((np.ones(len(levels)), (np.arange(len(levels)), columns)))


def _joined(terms: sparse.csr_array, surprises: list[_Surprise]) -> sparse.csr_array:
    columns = [sparse.csr_array(surprise.values[:, None]) for surprise in surprises]
    return sparse.hstack([terms, *columns], format="csr")


def _fit(terms: sparse.csr_array | None, centred: Floats) -> _Fit:
    """Fit least squares, with terms that may repeat each other. With none, fit the mean alone."""
    if terms is None:
        return _Fit(slopes=np.zeros(0), residuals=centred, freedom=len(centred) - 1)
    products = (terms.T @ terms).toarray()
    slopes, _, rank, _ = np.linalg.lstsq(products, terms.T @ centred, rcond=_COLLINEAR)
    residuals = centred - terms @ slopes
    return _Fit(slopes.astype(np.float64), residuals, freedom=len(centred) - int(rank))
