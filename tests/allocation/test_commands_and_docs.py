import json
import re
from datetime import date
from itertools import groupby
from pathlib import Path

from halts import Engine
from halts.cli.allocate import answer_line
from halts.rulebooks.rulebook import Rulebook
from tests.made_up import REFERENCES
from tests.servers import json_lines, run

PAGE = (Path(__file__).parents[2] / "docs/order-book.md").read_text()
BOOK, CALCULATOR = PAGE.split("\n## Asking without a book\n")
ALLOCATION_RULES, PROTECTIONS = re.findall(r"```toml\n(.*?)```", PAGE, re.DOTALL)


def examples(text, mark):
    return [line[2:] for line in text.splitlines() if line.startswith(mark + " {")]


def check_examples(text, outputs):
    assert outputs
    for output, shown in zip(outputs, examples(text, "<"), strict=True):
        assert output | json.loads(shown) == output


def test_bad_requests_are_answered_among_the_rest():
    good = examples(CALCULATOR, ">")[0]
    lines = [good.replace("140", "1.5"), "{", good.replace('"mm"', '"dpm"'), good.replace("2000", "1950"), good]
    done = run("allocate", "-", input="\n".join(lines))
    assert [answer["outcome"] for answer in json_lines(done.stdout)] == ["rejected"] * 4 + ["allocated"]
    assert done.returncode == 2
    assert "30% of the 120" in run("allocate", "-", "--format", "table", input=good).stdout


def test_the_drill_fills_is_refused_and_fills_again():
    outputs = json_lines(run("replay", "drill-orders", "--format", "jsonl").stdout)
    kinds = [output.get("outcome", output["type"]) for output in outputs]
    assert [kind for kind, _ in groupby(k for k in kinds if k in ("fill", "halted"))] == ["fill", "halted", "fill"]
    assert "rejected" not in kinds


def test_the_allocation_examples():
    rulebook = Rulebook()
    check_examples(CALCULATOR, [answer_line(line, rulebook) for line in examples(CALCULATOR, ">")])


def test_the_book_example():
    engine = Engine()
    outputs = [output for event in (*REFERENCES, *examples(BOOK, ">")) for output in engine.apply(event)]
    check_examples(BOOK, [output for output in outputs if isinstance(output, dict)])


def test_the_protections_example(tmp_path):
    path = tmp_path / "rules.toml"
    path.write_text(PROTECTIONS)
    rules = Rulebook(path).section("allocation", date(2026, 6, 10)).of_class("XYZ")
    assert (rules.ticks.rule, rules.price_protection.allowance(4 * 10**9)) == ("Penny program", 8 * 10**8)


def test_the_rulebook_example(tmp_path):
    path = tmp_path / "rules.toml"
    path.write_text(ALLOCATION_RULES)
    rulebook = Rulebook(path)
    interest = [{"id": role, "role": role, "size": size} for role, size in [("mm", 200), ("dpm", 100), ("edpm", 100)]]
    order = {"type": "allocate", "id": 1, "date": "2007-01-03", "size": 100, "interest": interest, "at_nbbo": True}

    def owed(name, preferred):
        return answer_line(json.dumps(order | {"class": name, "preferred": preferred}), rulebook)["entitlements"]

    assert owed("XYZ", "edpm") == {"edpm": 50}
    assert owed("IBM", "edpm") == {"dpm": 25, "edpm": 25}
    assert owed("NEW", None) == {"dpm": 10, "edpm": 10}
    assert owed("SPX", "edpm") == {}
    assert rulebook.section("allocation", date(2007, 1, 3)).of_class("OEX").step_up is None
