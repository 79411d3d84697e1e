// The replay view. The server sends the whole replay once, and this script computes the state at any moment of it.
"use strict";

const player = { replay: null, other: null, now: 0, playing: false, movedAt: 0, snapshot: null, waiting: false };

// `other` is the same day under another era's rules. `at` is the moment to show, if the replay has it.
function loadReplay(replay, other, at) {
  for (const each of [replay, other].filter(Boolean)) {
    for (const output of each.outputs) output.ms = ms(output.time);
    const edges = [...each.at_limit, ...each.restricted].flatMap(({ start, end }) => [start, end ?? start]);
    each.changes = [...each.outputs.map((output) => output.ms), ...edges].sort((a, b) => a - b);
  }
  if (other) Object.assign(replay, { start: Math.min(replay.start, other.start), end: Math.max(replay.end, other.end) });
  const firstHalt = replay.halts.find((halt) => halt.subject === "NYSE");
  const now = at >= replay.start && at <= replay.end ? at : firstHalt && !isReport ? ms(firstHalt.start) : replay.end;
  Object.assign(player, { replay, other, now, snapshot: null, playing: false });
  Object.assign($("scrub"), { min: replay.start, max: replay.end });
}

const latestChange = (replay, now) => replay.changes.findLast((time) => time <= now) ?? 0;

// A replay's statuses and lists at `time`.
function snapshotAt(replay, time) {
  const outputs = replay.outputs.slice(0, replay.outputs.findLastIndex((output) => output.ms <= time) + 1);
  const inForce = (spans) => spans.filter(({ start, end }) => start <= time && time < (end ?? Infinity));
  const records = outputs.filter((output) => output.type === "status");
  const newest = Object.fromEntries(records.map((record) => [record.subject, record]));
  const isNotable = (status) => isSecurity(status.subject) && (status.state === "halted" || isRestricted(status));
  return {
    time,
    records,
    venues: { ...unknownVenues(VENUES), ...newest },
    timeline: records.filter((record) => !isSecurity(record.subject)),
    glance: { halted: Object.values(newest).filter(isNotable), at_limit: inForce(replay.at_limit), restricted: inForce(replay.restricted) },
    fills: outputs.filter((output) => output.type === "fill"),
    answers: outputs.filter((output) => output.type === "answer"),
  };
}

function replayState() {
  const { replay } = player;
  showText("play", player.playing ? "Pause" : "Play");
  show("notes", replay?.notes, () => replay?.notes.map((note) => element("li", inZone(withFieldNames(note), replay.start))));
  $("transport").hidden = !replay;
  if (!replay) return { ...emptyState("replay"), venues: {}, lost: true, frame: player.waiting ? "Loading the replay" : "No replay is loaded" };
  if (player.playing) {
    player.now = Math.min(replay.end, player.now + (performance.now() - player.movedAt) * $("speed").value);
    player.playing = player.now < replay.end;
  }
  player.movedAt = performance.now();
  const now = Math.floor(player.now);
  Object.assign($("scrub"), { value: now, ariaValueText: `${fullDate(now)} ${clock(now)}` });
  if (document.activeElement !== $("exact")) $("exact").value = local(now).slice(0, 19);
  const changedAt = latestChange(replay, now);
  if (player.snapshot?.time !== changedAt) player.snapshot = snapshotAt(replay, changedAt);
  // A bar's prices are known only once the bar has ended.
  const prices = Object.entries(replay.prices).map(([symbol, points]) => [symbol, points.filter((point) => point[0] + (point[4] ?? 0) <= now)]);
  return {
    ...emptyState("replay"),
    ...player.snapshot,
    view: replay.views.findLast((view) => view.time <= now) ?? {},
    prices: Object.fromEntries(prices),
    allPrices: replay.prices,
    bands: replay.bands,
    now,
    end: replay.end,
    frame: `Replay of ${replay.title}: not the live market`,
  };
}

function moveTo(time) {
  if (!player.replay || typeof time !== "number") return;
  player.now = Math.min(Math.max(time, player.replay.start), player.replay.end);
  render();
}

function stepTo(time) {
  player.playing = false;
  moveTo(time);
  rememberReplay();
}

const changeTimes = () => [player.replay, player.other].flatMap((each) => each?.changes ?? []).sort((a, b) => a - b);

$("scrub").oninput = () => moveTo(Number($("scrub").value));
$("scrub").onchange = () => rememberReplay();
// An arrow key would otherwise move the slider by a millisecond.
$("scrub").onkeydown = (event) => {
  const direction = { ArrowLeft: -1, ArrowDown: -1, ArrowRight: 1, ArrowUp: 1 }[event.key];
  if (direction) event.preventDefault(), stepTo(player.now + direction * 6e4);
};
$("exact").onchange = () => stepTo(fromLocalOrNull($("exact").value));
$("next").onclick = () => stepTo(changeTimes().find((time) => time > player.now));
$("previous").onclick = () => stepTo(changeTimes().findLast((time) => time < Math.floor(player.now)));
$("play").onclick = () => {
  if (player.now >= player.replay.end) player.now = player.replay.start;
  Object.assign(player, { playing: !player.playing, movedAt: performance.now() });
  rememberReplay();
};
