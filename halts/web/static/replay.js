// The replay view. The server sends a whole story once, and any moment of it is worked out here.
"use strict";

const player = { story: null, now: 0, playing: false, movedAt: 0, request: null, cut: null };

function loadStory(story) {
  for (const output of story.outputs) output.ms = ms(output.time);
  const firstHalt = story.outputs.find((output) => output.subject === "NYSE" && output.state === "halted");
  Object.assign(player, { story, cut: null, playing: false, now: firstHalt && !isReport ? firstHalt.ms : story.end });
  Object.assign($("scrub"), { min: story.start, max: story.end });
  $("notes").replaceChildren(...story.notes.map((note) => element("li", note)));
  chart.choice = null;
}

async function chooseStory() {
  const file = $("upload").files[0];
  const query = { rules: $("rules").value };
  if (file) Object.assign(query, { name: file.name, symbol: $("symbol").value, tz: $("tz").value, prior_close: $("prior-close").value });
  else query.day = $("day").value;
  $("file-options").hidden = !file;
  if (file) $("day").selectedIndex = -1;
  player.request?.abort();
  const { signal } = (player.request = new AbortController());
  Object.assign(player, { story: null, playing: false, waiting: true });
  $("notes").replaceChildren();
  let error = "";
  try {
    const response = await fetch("api/replay?" + new URLSearchParams(query), { method: "POST", body: file, signal });
    const story = response.ok && (await response.json());
    if (signal.aborted) return;
    if (story) loadStory(story);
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
  chooseStory();
}

function upTo(count) {
  const outputs = player.story.outputs.slice(0, count);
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
  const { story } = player;
  $("play").textContent = player.playing ? "Pause" : "Play";
  if (!story) {
    const venues = Object.fromEntries(VENUES.map((subject) => [subject, { subject, state: "unknown" }]));
    const context = player.waiting ? "Loading the replay" : "No replay is loaded";
    return { venues, view: {}, prices: {}, timeline: [], halted: [], fills: [], answers: [], actions: [], now: Date.now(), lost: true, context };
  }
  if (player.playing) {
    player.now = Math.min(story.end, player.now + (performance.now() - player.movedAt) * $("speed").value);
    player.playing = player.now < story.end;
  }
  player.movedAt = performance.now();
  const now = Math.floor(player.now);
  $("scrub").value = now;
  const count = story.outputs.findLastIndex((output) => output.ms <= now) + 1;
  if (player.cut?.count !== count) player.cut = upTo(count);
  const prices = Object.entries(story.prices).map(([symbol, points]) => [symbol, points.filter((point) => point[0] <= now)]);
  return {
    ...player.cut,
    view: story.views.findLast((view) => view.time <= now) ?? {},
    prices: Object.fromEntries(prices),
    allPrices: story.prices,
    actions: [],
    now,
    end: story.end,
    context: `Replay of ${story.title}: not the live market`,
  };
}

$("chooser").onchange = (event) => {
  if (event.target === $("day")) $("upload").value = "";
  chooseStory();
};
$("chooser").onsubmit = (event) => event.preventDefault();
$("scrub").oninput = () => ((player.now = Number($("scrub").value)), render());
$("next").onclick = () => (player.now = player.story?.outputs.find((output) => output.ms > player.now)?.ms ?? player.now);
$("play").onclick = () => {
  if (player.story && player.now >= player.story.end) player.now = player.story.start;
  Object.assign(player, { playing: Boolean(player.story) && !player.playing, movedAt: performance.now() });
};
