"""The Standard Workload Format of parallel machines' logs: `;` comments, then a job a line, with -1 for unknown."""

import io
import re
from dataclasses import replace

from okp_gym.readers import grids
from okp_gym.readers.numerals import is_numeral
from okp_gym.readers.options import Options
from okp_gym.readers.table import Table

FIELDS = (
    *("job", "submit_time", "wait_time", "run_time", "processors", "cpu_time", "memory", "requested_processors"),
    *("requested_time", "requested_memory", "status", "user", "group", "executable", "queue", "partition"),
    *("preceding_job", "think_time"),
)
UNKNOWN = "unknown (-1)"


def is_workload(text: str, suffix: str) -> bool:
    if suffix == ".swf":
        return True
    first = re.search(r"(?m)^ *[^;\s].*", text[:100_000])
    words = first[0].split() if first else []
    return text.lstrip()[:1] == ";" and len(words) >= 5 and all(map(is_numeral, words[:5]))


def read_workload(text: str, options: Options, origin: str) -> Table:
    """Fields go by number or by name. Where the weight is a count of processors, the machine's is the capacity."""
    lines = ((number, line.partition(";")[0].split()) for number, line in enumerate(io.StringIO(text), 1))
    rows = [
        (number, [UNKNOWN if re.fullmatch(r"-1(\.0*)?", w) else w for w in words]) for number, words in lines if words
    ]
    width = max((len(words) for _, words in rows), default=0)
    header = [*FIELDS, *map(str, range(len(FIELDS) + 1, width + 1))]

    numbers = {str(position + 1): position for position in range(len(header))}
    if options.timed and not options.item_weight:
        options = replace(options, weight=options.weight or "processors")
    table = grids.from_rows(origin, rows, options, header=header, aliases=numbers)
    table.usual_decimal = "."
    machine = re.search(r"(?m)^ *; *MaxProcs: *([1-9]\d*)\s*$", text[:100_000])
    if machine and options.capacity is None and table.names.get("weight", "").endswith("processors"):
        table.capacity = float(machine[1])
        table.notes.append(f"The capacity is the {machine[1]} processors that {origin} states.")
    return table
