"""Reading which arms the interims have named to be dropped."""

from app.common.blinding import Visibility
from app.common.permissions import Permission
from app.stats.stopping.looks import arms_due_to_drop
from app.storage.ledger.context import TrialContext

# Monitors read this on the trail, so it is the same whether or not an arm was named.
_WHAT_IS_READ = "whether the plan drops an arm"


def read_arms_due(context: TrialContext) -> list[str]:
    """Give the open arms that the plan would drop. This is a reading of results."""
    context.caller.require(Permission.READ_RESULTS)
    with context.read(_WHAT_IS_READ, Visibility.RESULTS) as view:
        return arms_due_to_drop(view.state.design, view.stages.looks())
