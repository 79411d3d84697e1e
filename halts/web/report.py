"""`halts replay --report`: the dashboard's replay view as one HTML file, with its scripts and data inline."""

import re
from importlib.util import find_spec
from pathlib import Path

from halts.replay.replay import Replay
from halts.web.replays.document import replay_document

STATIC = Path(__file__).with_name("static")


def plotly_script() -> Path:
    spec = find_spec("plotly")  # Locate plotly without importing it, which is slow.
    assert spec and spec.origin
    return Path(spec.origin).with_name("package_data") / "plotly.min.js"


def write_report(replay: Replay, title: str, path: Path) -> None:
    def inline(match: re.Match[str]) -> str:
        if style := match["style"]:
            return f"<style>{(STATIC / style).read_text('utf-8')}</style>"
        source = plotly_script() if match["script"] == "plotly.min.js" else STATIC / match["script"]
        return "<script>" + source.read_text("utf-8").replace("</script", r"<\/script") + "</script>"

    tags = (
        r'<link rel="stylesheet" href="static/(?P<style>[\w./]+)">|<script src="static/(?P<script>[\w./]+)"></script>'
    )
    before, after = (STATIC / "index.html").read_text("utf-8").split("<!-- replay data -->")
    data = replay_document(replay, title).decode().replace("<", r"\u003c")
    parts = (
        re.sub(tags, inline, before),
        f'<script id="replay-data" type="application/json">{data}</script>',
        re.sub(tags, inline, after),
    )
    path.write_text("".join(parts), "utf-8")
