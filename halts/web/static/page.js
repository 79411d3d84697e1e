// The page's entry point and render loop. It draws either the live market or one moment of a replay.
"use strict";

const isReport = Boolean($("replay-data"));

function render() {
  const market = liveState();
  alarmOnNewAlerts(market);
  showAlerts(market);
  showAlarm();
  const state = document.body.dataset.mode === "live" ? market : replayState();
  $("first-steps").hidden = !state.empty;
  document.body.dataset.lost = Boolean(state.lost);
  show("banner", state.banner, () => state.banner);
  show("context", state.context, () => state.context);
  $("clock").textContent = state.lost ? "--:--:--" : clock(state.now);
  $("date").textContent = state.lost ? "" : day(state.now, { weekday: "short", day: "numeric", month: "short", year: "numeric" });
  const halted = marketsIn(state).filter((name) => state.venues[name].state === "halted");
  document.title = state.banner ? "Unknown · Halts" : halted.length ? `${halted.join(", ")} halted · Halts` : "Halts";
  showTiles(state);
  showSymbols();
  showLadders(state);
  showLists(state);
  showHalted(state);
  showFeeds(state);
  showReferences(state);
  show("leader", market.heartbeat?.leader, () => market.heartbeat && `The service that leads is ${market.heartbeat.leader}.`);
  if (!state.lost) showChart(state);
}

function setMode(mode) {
  document.body.dataset.mode = mode;
  $("show-live").ariaPressed = String(mode === "live");
  $("show-replay").ariaPressed = String(mode === "replay");
  render();
}

$("show-live").onclick = () => setMode("live");
$("show-replay").onclick = () => (setMode("replay"), openReplays());
$("search").oninput = $("zone").onchange = document.onvisibilitychange = render;

if (isReport) {
  document.body.classList.add("report");
  loadReplay(JSON.parse($("replay-data").textContent));
  setMode("replay");
} else {
  startAlarm();
  connect();
}
setInterval(render, 100);
