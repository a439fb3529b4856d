"""Every word that the reader knows, in headers and in cells.

No list can foresee every export, so a word only suggests. The audit then checks the result without them.
Unless a comment says otherwise, a pattern for a header must match its whole `headers.key`.
"""

import re

from bayesrepair.data.assemble import COUNT, END, FAILURE, OVERHAUL, PM, START

# Headers that give a column its role.

_THING = (
    "(system|unit|asset|equipment|equip|machine|serial|vehicle|engine|truck|aircraft|tail|device|item|subject"
    "|pump|car|bus|locomotive|turbine|compressor)"
)
_LABEL = "(id|no|nr|num|number|name|tag|code)"
_UNITS = "(hours|hrs|days|weeks|months|years|km|kilomet(re|er)s|miles|cycles|landings)"
_AGE = f"(times?|ages?|{_UNITS}|mileage|odometer|distance|(hour)?meter(reading)?|runtime|smu)"
# "Repair time" and "time to repair" are how long the work took, so neither is an age.
_BEFORE = "(failure|event|operating|operation|running|run|engine|flight|system|cumulative|cum|total|service)"
_FAILURES = "(n|no|num|number|count|total)?(of)?(failures|fails|repairs|events|breakdowns)"
_DATE = "(date|datetime|timestamp|epoch|unixtime)"

# For each role, patterns for a header with its spaces removed, the surest first. A role that comes earlier
# takes a header first.
ROLE_HEADERS = {
    "system": (
        "system",
        f"(system|unit|asset|equipment|machine|serial){_LABEL}?",
        f"{_THING}(serial)?{_LABEL}?|sys(id)?|sn|fleet(no|number)",
        "id|name|tag",
    ),
    "usage": (f"usage(rate)?|utili[sz]ation|daily(usage|{_AGE})|(usage|{_AGE})(per|a)(day|week|month|year)",),
    "in_service": (
        f"{_DATE}?(of)?(inservice|in(to)?service|installed|install(ation)?|commission(ed|ing)?|delivery|"
        f"delivered|startup|entryintoservice)({_DATE}|on|since)?",
    ),
    "start": (
        "start",
        f"t?start{_AGE}?|{_AGE}(at)?(start|entry|from)|(entry|enter|begin|from){_AGE}?|time1|"
        "(window|interval|period|observation|log)start|observed(from|since)",
        f"start{_DATE}",
    ),
    "end": (
        "end",
        f"t?(end|stop)(ing)?{_AGE}?|{_AGE}(at)?(end|to)|(exit|to|until|current|final|censoring){_AGE}?|time2|"
        f"(window|interval|period|observation|log)end|endofobservation|inspection{_AGE}|"
        "observed(to|until)|lastobserved",
        f"(end|export|retired|retirement|outofservice|decommissioned|disposal|scrapped)({_DATE}|on)?",
    ),
    "gap": (
        ""
        f"gaps?{_AGE}?|tbfs?|interarrival{_AGE}?|interfailure{_AGE}?|{_AGE}between(failures?|repairs|events)?|{_AGE}since(last|previous)(failure|repair|event)?",
    ),
    "time": (
        "time",
        f"{_BEFORE}*{_AGE}(in)?{_UNITS}?((at|to|of)(failure|event|fors)|(at|of)repair|run|inservice)?|ttf",
    ),
    "cumulative": (
        f"(cumulative|cum|running)({_FAILURES}|count|total)?|{_FAILURES}(todate|cumulative|sofar)",
    ),
    "failures": ("failures", f"{_FAILURES}|counts?|failurecount|frequency|freq|numberinstate"),
    "censored": ("(is|right)?(censored|suspended)|suspension",),
    "event": (
        "event",
        "event(type|code|indicator)|status|state|(is)?(failed|failure|fail)|observed|delta|outcome|indicator|"
        "fs|fors|stateforS|cens|censor|censoring|censor(ing)?(indicator|flag|code)",
    ),
    "type": (
        "(order|workorder|wo|work|job|maintenance|maint|pm|activity|record|notification)type",
        "type|kind",
    ),
    "date": (
        "date",
        f"(failure|event|repair|order|reported){_DATE}|{_DATE}(of(failure|repair))?",
        ".*" + _DATE,
    ),
    "clock": ("timeofday|clock",),
    "cost": ("cost", "(total|repair|actual)?costs?"),
    "component": ("component", "(failed)?(part|component)(name)?"),
}
# SurPyval's letters, which count only where the headers are nothing else: a system may well be called C.
LETTERS = {
    "x": "time",
    "t": "time",
    "i": "system",
    "c": "censored",
    "n": "failures",
    "tl": "start",
    "tr": "end",
}
# The particulars of a failure. A unit of time may stand among the words.
MODE = re.compile("(failure|fault|fail)?mode|fm")
CAUSE = re.compile("(root|failure|fault)?cause|(failure|fault|problem|damage)code")
DOWNTIME = re.compile(
    r"(total)?(down(time)?|outage(time|duration|length)?|(time|hours|days)(down|outofservice)|timetorepair"
    r"|repair(time|duration)|ttr)"
)
RESTORED = re.compile(
    r".*(restored|restoration|backinservice|return(ed)?to(service|normal)|(outage|downtime|malfunction)end"
    r"|fixed|resolved)(date|time|datetime|at|on)?"
)
# Failures side by side: in a row a system, and in a column a system.
NUMBERED_FAILURE = re.compile(
    r"(failure|fail|repair|event|breakdown|ttf|tbf|gap|[ft])(age|time|date|no)?\d+(age|time|date)?"
    r"|\d+(st|nd|rd|th)(failure|repair)(age|time|date)?"
)
SERIES = re.compile(r"(time|age|hours|date)\d*")
COUNTER = re.compile("(failure|event|repair|row)?(no|nr|num|number|index|label)?")
FAILURE_LABEL = re.compile(r"(f|t|failures?|repair|event|age|time)?(no)?(\d+(st|nd|rd|th)?)?(failure)?")

# Headers that say something about a column with no role.

MACHINE = re.compile(
    "(node|unit|asset|machine|equipment|serial|vehicle|engine|device|host)(id|no|num|number)?"
)
FREQUENCY = re.compile("n|counts?|freq(uency)?|numberinstate")
FREE_TEXT = re.compile("((note|comment|remark|description)s?)?")  # or no name at all
# Words of headers over text, and over numbers that only name things.
REMARKS = re.compile(
    "note|comment|remark|descr|text|cause|mode|reason|action|symptom|detail|cost|part|component"
)
LABELS = re.compile(
    r"(\b|object|node|unit|asset|segment)(id|no|nr|num|number|name|tag|code|ref|key|index|idx)$"
    r"|serial|\b(work ?)?order$|\b(wo|ticket|job|zip|seq\w*|enum|row)$"
)

# Words in cells.

_SPELLINGS = {
    FAILURE: "f failure failures fail failed fault repair repaired breakdown corrective cm event replacement "
    "correctivemaintenance",
    END: "end e s c suspension suspended susp suspend censored censor cens censoring rightcensored stop "
    "endofobservation endoftest retired retirement survived running stillrunning operating stillinservice",
    START: "start entry begin",
    PM: "pm preventive preventative preventivemaintenance preventativemaintenance",
    OVERHAUL: "overhaul overhauled",
    COUNT: "count",
}
EVENTS = {word: event for event, words in _SPELLINGS.items() for word in words.split()}
FLAGS = dict.fromkeys(("1", "true", "t", "yes", "y"), True) | dict.fromkeys(("0", "false", "no", "n"), False)
# The ways in which databases write that there is no end date.
_NEVER = r"(2[3-9]|[3-9]\d)\d\d"  # 2999, 4712 and 9999 are all in use
NO_END = re.compile(
    rf"({_NEVER}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/. ]\w{{1,9}}[-/. ]{_NEVER}|\w+ \d\d?, {_NEVER}"
    rf"|{_NEVER}(1231|0101)"
    r"|0000-00-00|0001-01-01|1753-01-01|1899-12-3[01]|1900-01-01|0?1[/.]0?1[/.]1900)([ t]\d.*)?"
    r"|9999|2958465|2534022\d{5}(\d{3})?"  # the last day of 9999 as a year, in Excel and since 1970
    r"|current|present|ongoing|open|active|in service|n/?a|null|none|-"
)

# The audit's hints. Each adds doubts that the cells alone would not raise.
