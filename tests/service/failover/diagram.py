"""Draws the failover table into docs/architecture.md. Run `python -m tests.service.failover.diagram` after a change."""

from pathlib import Path

from halts.service.failover.machine import SAME, FailoverMachine

PAGE = Path(__file__).resolve().parents[3] / "docs" / "architecture.md"
START = "<!-- Generated: python -m tests.service.failover.diagram -->\n"
END = "<!-- End of the generated part -->\n"
# One diagram of every row would be too dense to read, so each diagram shows the rows for a few events.
VIEWS = {
    "Starting and taking the lease": "archive_read synced lease_refused lease_won",
    "Failures": "fenced engine_fault keys_missing redis_error",
    "Comparing Redis with the replica": "redis_empty redis_behind redis_level redis_ahead gap gap_with_leader",
}


def diagram(events):
    lines = ["stateDiagram-v2"]
    if "archive_read" in events:
        lines.append(f"    [*] --> {FailoverMachine.INITIAL}")
    for row in FailoverMachine.TABLE:
        if row.dest != SAME and events & {*row.on.split()}:
            label = " or ".join(row.on.split()) + (f" [{row.when}]" if row.when else "")
            label += f" / {row.then}" if row.then else ""
            lines += [f"    {source} --> {row.dest}: {label}" for source in row.sources.split() if source != row.dest]
    return "\n".join(["```mermaid", *lines, "```"])


def current_page():
    before, _, rest = PAGE.read_text().partition(START)
    drawn = "".join(f"\n#### {title}\n\n{diagram({*events.split()})}\n" for title, events in VIEWS.items())
    return f"{before}{START}{drawn}\n{END}{rest.partition(END)[2]}"


if __name__ == "__main__":
    PAGE.write_text(current_page())
