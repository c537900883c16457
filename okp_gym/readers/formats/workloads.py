"""The Standard Workload Format of parallel machines' logs: `;` comments, then a job a line, with -1 for unknown."""

import io
import math
import re
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta, timezone, tzinfo

import numpy as np

from okp_gym.readers.cells.cell import UNKNOWN
from okp_gym.readers.cells.lengths import DAY
from okp_gym.readers.cells.numerals import is_numeral
from okp_gym.readers.formats import grids
from okp_gym.readers.options import Options, flag
from okp_gym.readers.table import LogStart, Table
from okp_gym.readers.times import timestamp_formats, zones

FIELDS = (
    *("job", "submit_time", "wait_time", "run_time", "processors", "cpu_time", "memory", "requested_processors"),
    *("requested_time", "requested_memory", "status", "user", "group", "executable", "queue", "partition"),
    *("preceding_job", "think_time"),
)
_RUN_TIME = FIELDS.index("run_time")
_STATUS = FIELDS.index("status")
# A preempted job's parts have status 2, but for the last: that has 3 if the job completed, and 4 if it failed.
_STATUS_OF_WHOLE = {"2": UNKNOWN, "3": "1", "4": "0"}
_MINUS_ONE = re.compile(r"-1(\.0*)?")
_HEAD = 100_000

_Line = tuple[int, list[str]]


def is_workload(text: str, suffix: str) -> bool:
    if suffix == ".swf":
        return True
    first = re.search(r"(?m)^ *[^;\s].*", text[:_HEAD])
    words = first[0].split() if first else []
    return text[:_HEAD].lstrip()[:1] == ";" and len(words) >= 5 and all(map(is_numeral, words[:5]))


def read_workload(text: str, options: Options, origin: str) -> Table:
    """Read a workload log as a table.

    Fields go by number or by name. Where the weight is a count of processors, the machine's is the capacity.
    """
    lines = []
    for number, line in enumerate(io.StringIO(text), 1):
        words = line.partition(";")[0].split()
        if words:
            lines.append((number, [UNKNOWN if _MINUS_ONE.fullmatch(word) else word for word in words]))
    jobs = _whole_jobs(lines)
    width = max((len(words) for _, words in jobs), default=0)
    header = [*FIELDS, *map(str, range(len(FIELDS) + 1, width + 1))]
    numbers = {str(position + 1): position for position in range(len(header))}
    if options.timed and not options.item_weight:
        options = replace(options, weight=options.weight or "processors")

    table = grids.from_rows(origin, jobs, options, header=header, aliases=numbers)
    table.usual_decimal = "."
    table.time_units = {role: 1.0 for role in table.cells if table.names[role].endswith("_time")}
    table.size_units = {role: "1KB" for role in table.cells if table.names[role].endswith("memory")}
    table.from_start = {role for role in table.cells if table.names[role] == "submit_time"}
    if len(jobs) < len(lines):
        table.notes.append(
            f"{len(lines) - len(jobs):,} line(s) of {origin} are parts of preempted jobs. Each such job counts once: "
            "by its summary line, or else with the run times of its parts added up."
        )
    comments = dict(re.findall(r"(?m)^[ \t]*;[ \t]*(\w+):[ \t]*(.*\S)", text[:_HEAD])[::-1])
    if options.timed or options.clock:
        table.start = _start(table, comments, options)
    # The sizes of partitions may follow in brackets.
    processors = re.fullmatch(r"([1-9]\d*)(?:\s*\(.*|\s+[^\d\s].*)?", comments.get("MaxProcs", ""))
    weight = table.names.get("weight", "") if len(options.weights) < 2 else ""
    if processors and options.capacity is None and weight in ("processors", "requested_processors"):
        table.capacities = (float(processors[1]),)
        table.notes.append(f"The capacity is the {processors[1]} processors that {origin} states.")
    return table


def _is_part(words: list[str]) -> bool:
    return len(words) > _STATUS and words[_STATUS] in _STATUS_OF_WHOLE


def _whole_jobs(lines: list[_Line]) -> list[_Line]:
    """Return one line for each job. A preempted job has one for each part, and perhaps one that sums them up."""
    parts = Counter(words[0] for _, words in lines if _is_part(words))
    if not parts:
        return lines
    summarized = {words[0] for _, words in lines if not _is_part(words)}
    first_parts: dict[str, list[str]] = {}
    jobs = []
    for number, words in lines:
        job = words[0]
        if not _is_part(words) or job == UNKNOWN:
            jobs.append((number, words))
        elif job in first_parts:
            whole = first_parts[job]
            whole[_RUN_TIME] = _added(whole[_RUN_TIME], words[_RUN_TIME])
            whole[_STATUS] = _STATUS_OF_WHOLE[words[_STATUS]]
        elif job not in summarized:
            first_parts[job] = words
            jobs.append((number, words))
    return jobs


def _added(first: str, second: str) -> str:
    try:
        return repr(float(first) + float(second))
    except ValueError:
        return UNKNOWN


def _start(table: Table, comments: dict[str, str], options: Options) -> LogStart | None:
    """Work out when and where the log starts, if its comments say.

    They are UnixStartTime, StartTime (the same moment on the local clock), TimeZoneString and TimeZone.
    """
    unix = _integer(comments.get("UnixStartTime"))
    stamp = timestamp_formats.read_stamp(comments.get("StartTime"))
    if stamp and (math.isnan(stamp.day.dmy) or stamp.day.dmy != stamp.day.mdy):
        stamp = None
    local = stamp.day.dmy * DAY + stamp.time.seconds if stamp else None
    zone = None
    with suppress(KeyError, ValueError):
        zone = zones.zone_named(comments["TimeZoneString"])

    if unix is None and stamp and local is not None:
        if stamp.time.offset is None:
            return LogStart(float(zones.to_instants(np.array([local]), zone or options.zone)[0]), zone)
        unix = local - stamp.time.offset
    if unix is None:
        return None
    if zone is None:
        zone = _fixed_zone(_integer(comments.get("TimeZone")) if local is None else local - unix)
        if options.period is not None and options.zone is None:
            table.notes.append(
                f"{table.origin} names no known time zone, so its periods are cut in {zone or 'UTC'}. To follow "
                f"changes of the clocks, give {flag('timezone')}."
            )
    return LogStart(unix, zone)


def _integer(text: str | None) -> float | None:
    found = re.match(r"[+-]?\d{1,11}(?!\S)", text or "")
    return float(found[0]) if found and found[0] != "-1" else None


def _fixed_zone(offset: float | None) -> tzinfo | None:
    if offset is None or abs(offset) >= DAY or offset % 900:
        return None
    return timezone(timedelta(seconds=offset))
