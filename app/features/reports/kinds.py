"""Every kind of report that a trial has."""

from app.features.reports.interim_schemas import ClosedReport, OpenReport
from app.features.reports.supplement import Supplement
from app.trial.report.schemas import FinalReport

AnyReport = FinalReport | Supplement | OpenReport | ClosedReport
