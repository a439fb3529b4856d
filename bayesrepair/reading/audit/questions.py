"""Put each of the audit's questions."""

from bayesrepair.reading.audit import alike, silences
from bayesrepair.reading.audit.unused.judging import judge
from bayesrepair.reading.outcome import Outcome


def audit(outcome: Outcome) -> None:
    """Record in the outcome's findings whatever casts doubt on it. Nothing else is changed."""
    plan = outcome.plan
    if plan.dated and not plan.options.drop_repeats:
        alike.report_repeats(outcome.table)
    if timeline := outcome.timeline:
        silences.ask_if_log_is_young(outcome, timeline.orders, timeline.clocks, timeline.local)
        silences.mention_leavers(outcome, timeline.orders, timeline.clocks)
    if not plan.stacked:
        judge(outcome)
    if outcome.fleet is not None:
        alike.report_lookalikes(outcome.findings, outcome.fleet.systems)
