// The page's entry point and render loop. It draws the live market, a past moment, or one moment of a replay.
"use strict";

function titleOf(state, decision) {
  const having = (wanted) => marketsIn(state).filter((name) => state.venues[name]?.state === wanted);
  const markets = ["halted", "unknown"].filter((each) => having(each).length).map((each) => `${having(each).join(", ")} ${each}`);
  const news = decision ? [`${decision.subject}: ${VERDICTS[decision.verdict][1]}`] : state.lost ? ["Unknown"] : markets;
  const prefix = { past: "Past", replay: "Replay" }[state.mode];
  // Only the live market's states go in the title, because a narrow tab hides the word that says otherwise.
  return [...(prefix ? [prefix] : [state.context && "Not live", ...news]), "Halts"].filter(Boolean).join(" · ");
}

function render() {
  const market = liveState();
  alarmOnNews(market);
  showAlerts(market);
  showAlarm();
  const { name, at } = address();
  const mode = modeOf(address());
  const state = mode === "live" ? market : mode === "past" ? pastState(at) : replayState();
  const isNamed = Boolean(name) && mode !== "replay";
  Object.assign(document.body.dataset, { mode, lost: Boolean(state.lost), named: isNamed });
  $("show-live").ariaPressed = String(mode === "live");
  $("show-replay").ariaPressed = String(mode === "replay");
  $("first-steps").hidden = !state.empty || isNamed;
  for (const id of ["banner", "notice", "frame"]) showText(id, state[id]);
  showText("context", mode !== "replay" && market.context); // The past of a drill is made up too.
  const isTimed = !state.lost || state.timed;
  showText("clock", isTimed ? clock(state.now) : "--:--:--");
  show("date", isTimed && local(state.now).slice(0, 10), () => isTimed && fullDate(state.now));
  showText("leader", market.heartbeat && `The service that leads is ${market.heartbeat.leader}.`);
  $("overview").href = hashOf({ at });
  showSymbols();
  const title = titleOf(state, isNamed ? showName(state) : showOverview(state));
  if (document.title !== title) document.title = title;
}

function showOverview(state) {
  showTiles(state);
  showEras(state);
  showLadders(state);
  showLists(state);
  showGlance(state);
  showFeeds(state);
  showReferences(state);
  if (!state.lost) showMarketChart(state);
}

// A search or a chart's symbol that was chosen for one view would hide things in the next.
function resetChoices() {
  $("search").value = "";
  marketChart.choice = null;
  Object.assign(chosen, { list: "halted", kind: "" });
  rowLimits.clear();
}

let shownAddress = {};
function followAddress() {
  const [before, wanted] = [shownAddress, (shownAddress = address())];
  if (modeOf(wanted) !== modeOf(before)) resetChoices();
  if (wanted.name !== before.name) resetOrder(), scrollTo(0, 0);
  if (modeOf(wanted) === "replay" && !isReport) openReplay(wanted);
  if (modeOf(wanted) !== "past") $("at").value = "";
  $("name").value = wanted.name ?? "";
  $("find-error").textContent = "";
  render();
}

$("show-live").onclick = () => go({});
$("leave").onclick = () => go({ name: address().name });
$("show-replay").onclick = () => {
  const at = player.replay && new Date(player.now).toISOString();
  go({ replay: chooser.file ? UPLOAD : $("day").value || FIRST_DAY, rules: $("rules").value, compare: $("compare").value, at });
};
$("search").oninput = document.onvisibilitychange = render;
$("zone").onchange = () => (isReport || localStorage.setItem("zone", $("zone").value), render());
window.onhashchange = followAddress;

if (isReport) {
  document.body.classList.add("report");
  loadReplay(JSON.parse($("replay-data").textContent));
} else {
  $("zone").value = localStorage.getItem("zone") ?? NEW_YORK;
  startAlarm();
  connect();
}
followAddress();
setInterval(render, 100);
