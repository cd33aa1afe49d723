"""The robust analysis as a textbook has it: one full matrix, with a row for each outcome."""

import numpy as np


class PlainRegression:
    def __init__(self, design, records):
        arms, strata, stages = len(design.arms), len(design.strata), len(design.stages)
        known = records.stage + records.delay <= design.horizon
        self.shape, self.y = (arms, strata), records.value[known]
        stage, arm, stratum = records.stage[known] - 1, records.arm[known], records.stratum[known]
        self.cell = arm * strata + stratum
        self.shares = np.bincount(records.stratum, minlength=strata) / len(known)
        baseline = [
            np.where(np.isnan(x), np.nanmean(x), x)[known, None]
            if variable.kind == "number"
            else x[known, None] == np.unique(x)
            for variable, x in zip(
                design.variables.variables,
                () if records.baseline is None else records.baseline,
                strict=True,
            )
        ]
        parts = [
            np.eye(arms)[arm],
            np.eye(arms * strata)[self.cell],
            np.eye(stages * strata)[stage * strata + stratum],
            np.eye(strata)[stratum],
            np.eye(stages)[stage],
            *baseline,
        ]
        self.rows, self.stages = np.hstack(parts), stages

    def by_cell(self, values):
        return np.bincount(self.cell, values, np.prod(self.shape)).reshape(self.shape)

    def solution(self, variances):
        """(term, outcome)"""
        penalties = np.zeros(self.rows.shape[1])
        shrunk = [*(0.5 / variances).ravel(), *np.tile(30 / variances.mean(axis=0), self.stages)]
        penalties[self.shape[0] :][: len(shrunk)] = shrunk
        roots = variances.ravel()[self.cell] ** -0.5
        stacked = np.vstack([self.rows * roots[:, None], np.diag(np.sqrt(penalties))])
        return np.linalg.pinv(stacked, rcond=1e-11)[:, : len(roots)] * roots

    def hat(self):
        return self.rows @ self.solution(np.ones(self.shape))

    def factors(self, variances):
        """(comparison, stratum, outcome): each stratum's effect as a weighted sum."""
        (arms, strata), solution = self.shape, self.solution(variances)
        means = solution[:arms, None] + solution[arms : arms + arms * strata].reshape(
            arms, strata, -1
        )
        return means[1:] - means[0]
