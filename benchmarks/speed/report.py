"""One line of the table of ratios."""


def row(work, time, memory, baseline, baseline_time, limit=None, aim=None):
    ratio = time / baseline_time

    def verdict(bound):
        return "" if bound is None else f"{bound:g}" + ("" if ratio <= bound else ", missed")

    against = f"{baseline}, {baseline_time:.3g} s"
    peak = "" if memory is None else f"{memory:.2f}"
    cells = work, f"{time:.3g}", peak, against, f"{ratio:.2f}", verdict(limit), verdict(aim)
    print("| " + " | ".join(cells) + " |", flush=True)
