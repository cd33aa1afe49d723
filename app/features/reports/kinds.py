"""Every kind of report that a trial has."""

from app.features.reports.interim_schemas import ClosedReport, OpenReport
from app.features.reports.schemas import FinalReport
from app.features.reports.supplement import Supplement

AnyReport = FinalReport | Supplement | OpenReport | ClosedReport
