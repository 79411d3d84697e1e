// The live market. Each frame from the server is the whole view; the lists are fetched when it says they changed.
"use strict";

const SILENCE_MS = 2000;
const MAX_POINTS = 8000;
const live = { frame: null, heardAt: -Infinity, version: null, fetching: false, prices: {}, lists: {} };

function connect() {
  const source = new EventSource("api/live");
  source.onmessage = (message) => hear(JSON.parse(message.data));
  source.onerror = () => {
    live.heardAt = -Infinity;
    source.close();
    setTimeout(connect, 500);
  };
}

function hear(frame) {
  const stale = !isConnected() || frame.view.date !== live.frame.view.date;
  Object.assign(live, { frame, heardAt: performance.now() });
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

const isConnected = () => performance.now() - live.heardAt < SILENCE_MS;

function fetchJson(path) {
  const options = { signal: AbortSignal.timeout(10000) };
  return fetch(path, options).then((response) => (response.ok ? response.json() : null)).catch(() => null);
}

function liveState() {
  const heartbeat = isConnected() ? live.frame.heartbeat : null;
  const state = { timeline: [], halted: [], fills: [], actions: [], prices: {}, view: {}, now: Date.now(), heartbeat };
  if (!heartbeat?.time) {
    const cause = !live.frame ? "Connecting." : !isConnected() ? "Connection lost." : heartbeat ? "The service has had no event yet." : "The service's heartbeat has stopped.";
    const reason = heartbeat ? null : "no_heartbeat";
    const venues = Object.fromEntries(Object.keys(live.frame?.venues ?? {}).concat(VENUES).map((subject) => [subject, { subject, state: "unknown", reason }]));
    return { ...state, venues, lost: true, banner: `${cause} Every state is unknown.` };
  }
  const { venues, view } = live.frame;
  return {
    ...state,
    ...live.lists,
    venues,
    view,
    prices: live.prices,
    now: ms(heartbeat.time),
    context: heartbeat.clock === "events" ? "Rehearsal: the time comes from the events" : heartbeat.drill ? "Drill: this is not the real market" : "",
    banner: warnings(venues, heartbeat).join(" "),
  };
}

function warnings(venues, heartbeat) {
  const stale = Object.values(venues).filter((status) => status.reason === "stale_feed");
  const feeds = [...new Set(stale.map((status) => status.stale_feed ?? "index"))];
  return [
    feeds.length && `The ${feeds.join(" and ")} feed${feeds.length > 1 ? "s have" : " has"} stopped, so a halt could go unseen.`,
    venues.NYSE?.suspect && `Level ${venues.NYSE.level} may come from a bad print: confirm it or void it.`,
    heartbeat.stale.length && `Stock halts may be missing: ${heartbeat.stale.join(", ")} is stale.`,
  ].filter(Boolean);
}
