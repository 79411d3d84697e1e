"""Draws the transition tables into the docs. Run `python -m tests.state_machines.diagrams` after a change."""

from pathlib import Path

from state_machines.stocks.estimator import Estimator
from state_machines.venues.cboe import Cboe
from state_machines.venues.collar import CollarMachine
from state_machines.venues.futures.machine import Futures
from state_machines.venues.nyse import Nyse

PAGE = Path(__file__).resolve().parents[2] / "docs" / "rg03-94.md"
STOCKS_PAGE = PAGE.with_name("stocks.md")
MARK = "<!-- The rest of this page is generated: python -m tests.state_machines.diagrams -->\n"
MACHINES = {"NYSE": Nyse, "NYSE's collar": CollarMachine, "CME and CBOT": Futures, "CBOE": Cboe}


def diagram(machine):
    lines = ["stateDiagram-v2", f"    [*] --> {machine.INITIAL}"]
    for number, row in enumerate(machine.TABLE, 1):
        label = f"{number}. {row.when}" + (f" / {row.then}" if row.then else "")
        lines += [f"    {source} --> {row.dest}: {label}" for source in row.sources.split()]
    return "\n".join(["```mermaid", *lines, "```"])


def current_page():
    written = PAGE.read_text().partition(MARK)[0]
    return written + MARK + "".join(f"\n### {name}\n\n{diagram(machine)}\n" for name, machine in MACHINES.items())


def current_stocks_page():
    return f"{STOCKS_PAGE.read_text().partition(MARK)[0]}{MARK}\n{diagram(Estimator)}\n"


if __name__ == "__main__":
    PAGE.write_text(current_page())
    STOCKS_PAGE.write_text(current_stocks_page())
