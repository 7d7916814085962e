"""One line of the table of ratios."""

HEADER = """\
| Work | Seconds | Peak GB | Baseline | Ratio | Limit | Aim |
|---|---|---|---|---|---|---|"""


def verdict(figure, bound):
    return "" if bound is None else f"{bound:g}" + ("" if figure <= bound else ", missed")


def show(*cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def row(work, time, memory, baseline, baseline_time, limit=None, aim=None):
    """A time against a baseline's. The project accepts `limit`, and works towards `aim`."""
    ratio, peak = time / baseline_time, "" if memory is None else f"{memory:.2f}"
    figures = f"{time:.3g}", peak, f"{baseline}, {baseline_time:.3g} s", f"{ratio:.2f}"
    show(work, *figures, verdict(ratio, limit), verdict(ratio, aim))


def memory_row(work, memory, limit, aim=None):
    """A peak, with its limit and aim in GB."""
    show(work, "", f"{memory:.2f}", "", "", verdict(memory, limit), verdict(memory, aim))
