// The replay view. The server sends the whole replay once, and this script computes the state at any moment of it.
"use strict";

const player = { replay: null, now: 0, playing: false, movedAt: 0, request: null, snapshot: null };

function loadReplay(replay) {
  for (const output of replay.outputs) output.ms = ms(output.time);
  const firstHalt = replay.outputs.find((output) => output.subject === "NYSE" && output.state === "halted");
  Object.assign(player, { replay, snapshot: null, playing: false, now: firstHalt && !isReport ? firstHalt.ms : replay.end });
  Object.assign($("scrub"), { min: replay.start, max: replay.end });
  $("notes").replaceChildren(...replay.notes.map((note) => element("li", note)));
  chart.choice = null;
}

async function fetchReplay() {
  const file = $("upload").files[0];
  const query = { rules: $("rules").value };
  if (file) Object.assign(query, { name: file.name, symbol: $("symbol").value, tz: $("tz").value, prior_close: $("prior-close").value });
  else query.day = $("day").value;
  $("file-options").hidden = !file;
  if (file) $("day").selectedIndex = -1;
  player.request?.abort();
  const { signal } = (player.request = new AbortController());
  Object.assign(player, { replay: null, playing: false, waiting: true });
  $("notes").replaceChildren();
  let error = "";
  try {
    const response = await fetch("api/replay?" + new URLSearchParams(query), { method: "POST", body: file, signal });
    const replay = response.ok && (await response.json());
    if (signal.aborted) return;
    if (replay) loadReplay(replay);
    else error = await causeOf(response);
  } catch {
    error = "The server cannot be reached, or the file is too large for it.";
  }
  if (signal.aborted) return;
  player.waiting = false;
  $("replay-error").textContent = error;
}

async function openReplays() {
  if ($("day").options.length) return;
  for (const { day, made_up } of (await fetchJson("api/days")) ?? []) {
    $("day").add(new Option(made_up ? `${day} (made up)` : day, day, false, day === "2020-03-09"));
  }
  fetchReplay();
}

// The statuses and lists that result from the replay's first `count` outputs.
function snapshotAfter(count) {
  const outputs = player.replay.outputs.slice(0, count);
  const records = outputs.filter((output) => output.type === "status");
  const latest = Object.fromEntries(records.map((record) => [record.subject, record]));
  const isNotable = (status) => status.state === "halted" || isRestricted(status);
  return {
    count,
    venues: latest,
    timeline: records.filter((record) => !isSecurity(record.subject)),
    halted: Object.values(latest).filter((status) => isSecurity(status.subject) && isNotable(status)),
    fills: outputs.filter((output) => output.type === "fill"),
    answers: outputs.filter((output) => output.type === "answer"),
  };
}

function replayState() {
  const { replay } = player;
  $("play").textContent = player.playing ? "Pause" : "Play";
  if (!replay) {
    const venues = Object.fromEntries(VENUES.map((subject) => [subject, { subject, state: "unknown" }]));
    const context = player.waiting ? "Loading the replay" : "No replay is loaded";
    return { venues, view: {}, prices: {}, timeline: [], halted: [], fills: [], answers: [], actions: [], now: Date.now(), lost: true, context };
  }
  if (player.playing) {
    player.now = Math.min(replay.end, player.now + (performance.now() - player.movedAt) * $("speed").value);
    player.playing = player.now < replay.end;
  }
  player.movedAt = performance.now();
  const now = Math.floor(player.now);
  $("scrub").value = now;
  const count = replay.outputs.findLastIndex((output) => output.ms <= now) + 1;
  if (player.snapshot?.count !== count) player.snapshot = snapshotAfter(count);
  const prices = Object.entries(replay.prices).map(([symbol, points]) => [symbol, points.filter((point) => point[0] <= now)]);
  return {
    ...player.snapshot,
    view: replay.views.findLast((view) => view.time <= now) ?? {},
    prices: Object.fromEntries(prices),
    allPrices: replay.prices,
    actions: [],
    now,
    end: replay.end,
    context: `Replay of ${replay.title}: not the live market`,
  };
}

$("chooser").onchange = (event) => {
  if (event.target === $("day")) $("upload").value = "";
  fetchReplay();
};
$("chooser").onsubmit = (event) => event.preventDefault();
$("scrub").oninput = () => ((player.now = Number($("scrub").value)), render());
$("next").onclick = () => (player.now = player.replay?.outputs.find((output) => output.ms > player.now)?.ms ?? player.now);
$("play").onclick = () => {
  if (player.replay && player.now >= player.replay.end) player.now = player.replay.start;
  Object.assign(player, { playing: Boolean(player.replay) && !player.playing, movedAt: performance.now() });
};
