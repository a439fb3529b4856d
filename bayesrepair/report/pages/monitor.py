"""The monitor's page."""

from functools import partial

from bayesrepair import plots
from bayesrepair.report.page import Page, Picture, Section, page_of
from bayesrepair.studies.monitor.result import Monitor, promise, verdict

_MOST_SAID, _MOST_CHARTS = 8, 6
_CHART = (
    "The shaded period was forecast from the record before it. Earlier ones show the usual rate, allowing "
    "for the systems in service, their ageing and any season. A few points pass the limit by chance."
)
_CUSUM = "The CUSUM adds up the excess of failures over the periods. Above its limit, it gives an alert."
_PARTS = {
    (False, False): "In all",
    (True, False): "Each system",
    (False, True): "Each mode",
    (True, True): "Each mode of each system",
}


@page_of.register
def _monitor(result: Monitor) -> Page:
    words, table, sections = list(result.alerts["words"]), result.table, []
    groups = dict.fromkeys([*result.alerts["group"], *result.history["group"]]) if result.by else [None]
    for group in list(groups)[:_MOST_CHARTS]:
        charts = ((plots.monitor, _CHART), (plots.cusum, _CUSUM))
        pictures = [Picture(partial(plot, result, group=group), caption) for plot, caption in charts]
        sections.append(Section("Control charts" + (f": {result.by} {group}" if result.by else ""), pictures))
    if len(words) > _MOST_SAID:
        sections.append(Section("The other alerts", words[_MOST_SAID:]))
    if len(result.repeats):
        listed = result.repeats.replace("", None).dropna(axis=1, how="all")
        key = f"gap is the time since the system's last failure, in {result.fleet.unit or 'units of age'}."
        sections.append(Section("Repeat failures", [key, listed], folded=len(listed) > _MOST_SAID))
    table = table.sort_values("observed", ascending=False, kind="stable")
    for (system, mode), title in _PARTS.items():
        rows = table[(table["system"].notna() == system) & (table["mode"].notna() == mode)]
        if len(rows):
            shown = rows.dropna(axis=1, how="all").round(2).reset_index(drop=True)
            sections.append(Section(f"{title}, in the latest period", [shown], folded=system or mode))
    answer = [verdict(result), *words[:_MOST_SAID], *result.notes, promise(result)]
    return Page("Monitor", answer, sections, {"Seed": result.seed}, result.fleet)
