// The live view. Each frame from the server is a full snapshot. The lists are fetched when a frame's version changes.
"use strict";

const FRAME_TIMEOUT_MS = 2000;
const MAX_POINTS = 8000;
const live = { frame: null, receivedAt: -Infinity, version: null, failed: false, fetching: false, prices: {}, lists: {}, watchdog: 0 };

function connect() {
  const source = new EventSource("api/live");
  source.onmessage = (message) => onFrame(JSON.parse(message.data));
  source.onerror = () => {
    live.receivedAt = -Infinity;
    live.failed = true;
    source.close();
    render();
    setTimeout(connect, 500);
  };
}

function onFrame(frame) {
  const stale = !isConnected() || frame.view.date !== live.frame.view.date;
  Object.assign(live, { frame, receivedAt: performance.now() });
  // Detect a lost connection with setTimeout: a hidden tab runs setInterval only once a minute.
  clearTimeout(live.watchdog);
  live.watchdog = setTimeout(render, FRAME_TIMEOUT_MS + 50);
  if (stale || Object.values(live.prices).some((points) => points.length > MAX_POINTS)) {
    live.prices = {};
    fetchJson("api/prices").then((prices) => Object.assign(live.prices, prices));
  }
  for (const [symbol, last] of Object.entries(frame.view.prices ?? {})) {
    const points = (live.prices[symbol] ??= []);
    if (!(points.at(-1)?.[0] >= ms(last.time))) points.push([ms(last.time), Number(last.price)]);
  }
  if (frame.version !== live.version && !live.fetching) {
    live.fetching = true;
    fetchJson("api/recent").then((lists) => {
      if (lists) Object.assign(live, { lists, version: frame.version });
      live.fetching = false;
    });
  }
  render();
}

const isConnected = () => performance.now() - live.receivedAt < FRAME_TIMEOUT_MS;

function fetchJson(path, request = {}) {
  const options = { ...request, signal: AbortSignal.timeout(10000) };
  return fetch(path, options).then((response) => (response.ok ? response.json() : null)).catch(() => null);
}

function liveState() {
  const heartbeat = isConnected() ? live.frame.heartbeat : null;
  const state = { timeline: [], halted: [], fills: [], answers: [], actions: [], alerts: [], prices: {}, view: {}, now: Date.now(), heartbeat };
  if (!heartbeat?.time) {
    const outage = heartbeat ? null : isConnected() ? "The service's heartbeat has stopped." : live.frame || live.failed ? "Connection lost." : null;
    const cause = outage ?? (heartbeat ? "The service has had no event yet." : "Connecting.");
    const reason = heartbeat ? null : "no_heartbeat";
    const venues = Object.fromEntries(Object.keys(live.frame?.venues ?? {}).concat(VENUES).map((subject) => [subject, { subject, state: "unknown", reason }]));
    return { ...state, venues, outage, lost: true, empty: Boolean(heartbeat), banner: `${cause} Every state is unknown.` };
  }
  const { venues, view } = live.frame;
  return {
    ...state,
    ...live.lists,
    venues,
    view,
    prices: live.prices,
    empty: Boolean(view.references) && !Object.keys(view.prices).length && !Object.values(view.references).some(([today]) => today.price),
    // A quiet market sends one frame a second, so a real clock is carried forward between frames.
    now: ms(heartbeat.time) + (heartbeat.clock === "wall" ? Math.floor(performance.now() - live.receivedAt) : 0),
    context: heartbeat.clock === "events" ? view.caption || "Rehearsal: the time comes from the events" : heartbeat.drill ? "Drill: this is not the real market" : "",
    banner: warnings(venues, heartbeat).join(" "),
  };
}

function staleFeeds(venues) {
  const stale = Object.values(venues).filter((status) => status.reason === "stale_feed");
  return [...new Set(stale.map((status) => status.stale_feed ?? live.frame.view.ladders?.NYSE?.symbol ?? "index"))];
}

function warnings(venues, heartbeat) {
  const feeds = staleFeeds(venues);
  return [
    feeds.length && `The ${feeds.join(" and ")} feed${feeds.length > 1 ? "s have" : " has"} stopped, so a halt could go unseen.`,
    venues.NYSE?.suspect && `Level ${venues.NYSE.level} may come from a bad print: confirm it or void it.`,
    heartbeat.stale.length && `Stock halts may be missing: ${heartbeat.stale.join(", ")} is stale.`,
  ].filter(Boolean);
}
