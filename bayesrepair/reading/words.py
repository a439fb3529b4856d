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
_LEFT = (
    "(retire(d|ment)?|scrap(ped|ping)?|dispos(ed|al)|decom(mission(ed|ing)?)?|writ(ten|e)off|abandon(ed|ment)"
    "|demolished|dismantled)"
)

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
        f"(end|export|retired|retirement|outofservice|decommissioned|disposal|scrapped)({_DATE}|on)?"
        f"|{_LEFT}({_DATE}|on)|{_DATE}(of)?{_LEFT}",
    ),
    "gap": (
        f"gaps?{_AGE}?|tbfs?|interarrival{_AGE}?|interfailure{_AGE}?|"
        f"{_AGE}between(failures?|repairs|events)?|{_AGE}since(last|previous)(failure|repair|event)?",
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
        "fs|fors|statefors|cens|censor|censoring|censor(ing)?(indicator|flag|code)",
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
    "(total)?(down(time)?|outage(time|duration|length)?|(time|hours|days)(down|outofservice))"
)
REPAIR_TIME = re.compile("(total)?(timetorepair|repair(time|duration)|ttr)")  # only a part of the downtime
ANY_COST = re.compile(
    "(?!.*(purchase|acquisition|replacement|estimate|planned|budget|unit)).*costs?(usd|eur|gbp)?"
)
DESCRIPTION = re.compile(".*(description|text|problem|symptom|notes?|comments?|remarks?)")
RESTORED = re.compile(
    r".*(restored|restoration|backinservice|return(ed)?to(service|normal)|(outage|downtime|malfunction)end"
    r"|fixed|resolved|recover(y|ed)|restart(ed)?|resumed|backup|backonline)(date|time|datetime|timestamp|at|on)?"
)
# Single words, which a date and its time of day do not share.
DATE_WORDS = frozenset(("date", "day", "datum", "fecha", "data", "of", "on"))
CLOCK_WORDS = frozenset(("time", "clock", "zeit", "uhrzeit", "heure", "hora", "ora", "at"))
UNIT_WORDS = frozenset(("unit", "units", "uom", "um", "einheit", "of", "measure"))
# Found anywhere in a header over dates: those of the work, and the two ends of a change.
FINISHED = re.compile("complet|clos|finish|done|repaired|end|invoic|^up")
FROM, UNTIL = (
    re.compile("from|start|since|begin|effective"),
    re.compile("^to|to$|until|till|end|stop|expir|finish|through"),
)
# An end of observation that says nothing of whether the system is gone.
WATCHED_UNTIL = re.compile(".*(export|observ|current|inspection|censor).*")
# Over a flag: true means gone, or true means still there.
IS_GONE = re.compile(f"(is)?({_LEFT}|inactive)({_DATE}|on|at|flag)?|{_DATE}(of)?{_LEFT}")
IS_ACTIVE = re.compile("(is)?(active|inuse)(flag)?")
# Warranty returns by month of sale.
COHORT = re.compile(
    "cohort|vintage|(month|period|quarter)of(sale|shipment|production)"
    "|(sales?|sold|ship(ment|ped|ping)?|production|build)(month|period|quarter)"
)
UNITS_SOLD = re.compile(
    "(n|no|number|qty|quantity|units)?(of)?(units|sold|sales|shipped|shipments|produced)"
    "|(sales?|ship(ped)?|cohort)(qty|quantity|size|volume)|quantityinservice|qty|quantity|size|volume"
)
RETURNS = re.compile(
    f"(n|no|number|qty|quantity|units)?(of)?(returns|returned|claims|failed)|{_FAILURES}|count"
)
# The column in which `check --write` keeps the notes that could change an answer.
EARLIER_NOTES = "reading_notes"
# Failures side by side: in a row a system, and in a column a system.
NUMBERED_FAILURE = re.compile(
    r"(failure|fail|repair|event|breakdown|ttf|tbf|gap|[ft])(age|time|date|no)?\d+(age|time|date)?"
    r"|\d+(st|nd|rd|th)(failure|repair)(age|time|date)?"
)
SERIES = re.compile(r"(time|age|hours|date)\d*")
ORDINAL = re.compile(r"[a-z]*\d+(st|nd|rd|th)?|second|third|fourth|fifth|sixth|seventh|eighth|ninth|tenth")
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
    "endofobservation endoftest retired retirement survived running stillrunning operating stillinservice "
    "scrapped disposed decommissioned",
    START: "start entry begin",
    PM: "pm preventive preventative preventivemaintenance preventativemaintenance",
    OVERHAUL: "overhaul overhauled",
    COUNT: "count",
}
EVENTS = {word: event for event, words in _SPELLINGS.items() for word in words.split()}
FLAGS = dict.fromkeys(("1", "true", "t", "yes", "y"), True) | dict.fromkeys(("0", "false", "no", "n"), False)
PLAIN_ENDS = ("end", "suspension", "suspended", "censored", "retired")  # also among the types of order
_SURELY_GONE = (
    "retire(d|ment)|scrap(ped)?|dispos(ed|al)(of)?|decom(missioned)?|writtenoff|abandoned|demolished"
    "|dismantled|verschrottet|stillgelegt|ausgemustert|réformée?|misaurebut|dismess[oa]|afgevoerd"
)
SURELY_GONE = re.compile(_SURELY_GONE)
# These others need a header with STATUS in it: "sold" may stand beside "leased", and "baja" is also "low".
GONE = re.compile(f"{_SURELY_GONE}|sold|verkauft|vendue?|(dado)?(de)?baja|vendid[oa]")
STATUS = re.compile("stat|zustand|[eé]tat|estado|lifecycle|condition|disposition")
TOTALS = re.compile("(grand|overall)?(totals?|sum)|summe|gesamt(summe)?|totale|totaal|итого|合計|合计")
# The ways in which databases write that there is no end date.
_NEVER = r"(2[3-9]|[3-9]\d)\d\d"  # 2999, 4712 and 9999 are all in use
NO_END = re.compile(
    rf"({_NEVER}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/. ]\w{{1,9}}[-/. ]{_NEVER}|\w+ \d\d?, {_NEVER}"
    rf"|{_NEVER}(1231|0101)"
    r"|0000-00-00|0001-01-01|1753-01-01|1899-12-3[01]|1900-01-01|0?1[/.]0?1[/.]1900)([ t]\d.*)?"
    r"|9999|2958465|2534022\d{5}(\d{3})?"  # the last day of 9999 as a year, in Excel and since 1970
    r"|current|present|ongoing|open|active|in service|#?n/?a|#nv|null|none|-"
)

# The audit's hints. Each adds doubts that the cells alone would not raise.
# A header is searched as words in lower case; so is a cell, without its accents.

COUNT_WORD = re.compile(
    r"\b(qty|quantity|counts?|freq\w*|multiplicity|weights?$|wt$|claims|failures|faults|break(s|downs?)|incidents"
    r"|occurrences|anzahl|nombre|cantidad)\b|^n$|^(n|no|num|number) (of )?(units|systems|machines|events)$"
)
NUMBER_OF = re.compile(r"^(n|no|nr|num|number) of ")  # of leaks if it varies; of cylinders if it does not
RATINGS = re.compile(r"\b(weight|wt)$|\w (freq\w*|count)$")  # "mains frequency", "blade count"
WEIGHTS = re.compile(r"^weights$|^(case|sampl\w+|survey|row|prob\w*) (weights?|wt)$")
AT_RISK = re.compile(r"at risk|exposure|population|fleet size|^((n|no|num|number) (of )?)?(units|systems)$")
MEASURES = re.compile(
    r"down ?time|duration|labou?r|\b(outage|delay|ttr|mttr|price|hours|hrs|h|minutes|mins?|days|time|priority"
    r"|shift|crew|year|month|week|day|weekday|quarter)\b"
)
CALLED_OFF = re.compile(
    r"\b(cancel\w*|canc|cncl|cnld|cxl|void(ed)?|storn\w+|annul+(e|ee|ato|ata|erad|eret)|anula\w+|anulowan\w+"
    r"|geannuleerd|отмен\w+|аннулир\w+)\b|取消|キャンセル|취소"
)
STRUCK_OUT = re.compile(
    r"can|rejected|duplicated?|dup|deleted|dlfl|withdrawn|aborted|abandoned|declined|denied|invalid|abgelehnt"
    r"|(entered |raised |created )?in error|false alarm|no fault found|nff|not (required|done)"
)
AGE_WORD = re.compile(
    r"(?<!down)(?<!down )time\b|\b(age|hours|hrs|h|days|km|miles|mileage|odo\w*|cycles|meter)\b"
)
OPENS = re.compile(
    r"\b(start\w*|ent(er|ry|ered)|begin|initial|first|from|since|purchase\w*|acqui\w+|trunc\w*|left|t0"
    r"|bought|joined|prior|previous|install\w*|onset|began)\b"
)
CLOSES = re.compile(
    r"\b(end|last|final|total|current|now|today|until|observed|exposure|tau|follow ?up|cens\w*)\b"
)
OF_THE_JOB = re.compile("clos|complet|finish|due|next|end|until|expir|warrant|insp|updat|modif|paid|invoic")
BORN = re.compile(r"install|instal|commission|in service|built|laid|construct|baujahr|inbetrieb")
END_MARK = re.compile(
    r"end|ended|retired|scrap(ped)?|sold|decommissioned|disposed|written off|censored|suspension|end of \w+"
    r"|still (running|in service)"
)
UNDER_WAY = re.compile(r"open|new|pending|in ?pro?g(ress)?|waiting|planned|scheduled|released|assigned|rel")
PLANNED = re.compile(
    r"(?<!\bun )(?<!\bnon )(?<!\bnot )(?<!\bno )(?<!\bnao )(?<!\bnicht )(?<!\bniet )\b(planned|scheduled"
    r"|routine|prevent(at)?i[vf]\w*|predictive|inspec[tc]ions?|inspektion|wartung|geplant\w*|planma[sz]\w+"
    r"|vorbeug\w+|planifi\w+|programm?(ee?|ad[oa]|at[oa])|planejad[oa]|gepland|planerad\w*|planow\w+"
    r"|планов\w+)\b|(?<![非未])(計画(?!外)|计划(?!外))|定期|予防|预防"
)
UPKEEP = re.compile(r"^((is )?p?pm|maintenance|mantenimiento|manutencao|entretien|revision)$")
UNPLANNED = re.compile(
    r"\b(un ?(planned|scheduled|geplant\w*)|forced|emergency|corrective|breakdown|failure)\b"
    r"|^(non|not|nicht) "
)
YES = re.compile(r"y|yes|true|1|x|j|ja|oui|o|si|sim|s|tak|wahr|vrai|да|是|はい|✓")
NO = re.compile(r"|n|no|false|0|nein|non|nao|nee|nej|nie|falsch|faux|нет|否|いいえ")
DOWN = re.compile(r"down|off(line)?|stop(ped)?|trip(ped)?|out of service|aus|storung|arret|parad[oa]")
UP = re.compile(r"up|on(line)?|run(ning)?|restored|ok|in service|ein|betrieb|(en )?march[ea]")
DONE = re.compile(r"clo?se?d?|comp(leted?)?|done|finished|resolved|teco|fertig|erledigt|termine|cerrad[oa]")
KINDS = re.compile(r"\b(type|kind|status|state|stage|class|category)$")
ORDER = re.compile(r"order|\bwo\b|ticket|\bjob\b|auftrag|ordre|orden")
DESCRIBES = re.compile(
    r"\b(tech\w*|mechanic|operator|by|team|vendor|supplier|side|position|severity|weather)\b"
)
FOUND = re.compile(r"found|detect|discover|source|method|how|repair|entdeck")  # not what the row is
