// The live view. Each frame from the server is a full snapshot of the venues. The lists are fetched when they change.
"use strict";

const FRAME_TIMEOUT_MS = 2000;
const REOPEN_MS = 4000;
const live = { source: null, frame: null, receivedAt: -Infinity, failed: false, connections: 0, watchdogs: [] };
const loadRecent = loader({ gapMs: 100 });
const loadGlance = loader({ gapMs: 500, refreshMs: 1000 });

function connect() {
  const source = (live.source = new EventSource("api/live"));
  const reopen = () => {
    source.close();
    live.watchdogs.forEach(clearTimeout);
    Object.assign(live, { receivedAt: -Infinity, failed: true });
    setTimeout(connect, 500);
    render();
  };
  // A stream can go silent without closing. Timeouts detect that, since a hidden tab runs setInterval only once a minute.
  const watch = () => {
    live.watchdogs.forEach(clearTimeout);
    live.watchdogs = [setTimeout(render, FRAME_TIMEOUT_MS + 50), setTimeout(reopen, REOPEN_MS)];
  };
  source.onmessage = (message) => (watch(), onFrame(JSON.parse(message.data)));
  source.onerror = reopen;
  watch();
}

function onFrame(frame) {
  // After an outage the service may be another one, so nothing that was fetched before it is shown again.
  if (!isConnected() || !live.frame.heartbeat || frame.heartbeat?.epoch !== live.frame.heartbeat.epoch) live.connections++;
  Object.assign(live, { frame, receivedAt: performance.now() });
  if (frame.heartbeat?.time) live.caption = frame.heartbeat.clock === "events" && frame.view.caption;
  keepLatestPrices(frame.view);
  render();
}

const isConnected = () => performance.now() - live.receivedAt < FRAME_TIMEOUT_MS;
const emptyState = (mode) => ({ mode, timeline: [], fills: [], answers: [], prices: {}, view: {}, now: Date.now() });
const unknownVenues = (names, reason) => Object.fromEntries(names.map((subject) => [subject, { subject, state: "unknown", reason }]));

function liveState() {
  const heartbeat = isConnected() ? live.frame.heartbeat : null;
  if (!heartbeat?.time) return stateWithoutService(heartbeat);
  const { venues, view, version } = live.frame;
  const isShown = modeOf(address()) === "live";
  const glance = isShown ? loadGlance(`api/glance?${live.connections}`, version) : {};
  return {
    ...emptyState("live"),
    ...loadRecent(`api/recent?${live.connections}`, version).data,
    ...(isShown && today(venues, view)),
    heartbeat,
    venues,
    view,
    glance: glance.data,
    noGlance: glance.error ? `These lists are not known: ${glance.error}.` : "Loading.",
    empty: !live.caption && Boolean(view.references) && !Object.keys(view.prices).length && !Object.values(view.references).some(([today]) => today.price),
    now: serviceTime(heartbeat, venues),
    context: heartbeat.clock === "events" ? view.caption || "Rehearsal: the time comes from the events" : heartbeat.drill ? "Drill: this is not the real market" : "",
    banner: warnings(venues, heartbeat).join(" "),
  };
}

// A quiet market sends one frame a second, so a wall clock is carried forward between frames.
// When the time comes from the events, a record can be minutes ahead of the heartbeat, and the clock must match the tiles.
function serviceTime(heartbeat, venues) {
  if (heartbeat.clock === "wall") return ms(heartbeat.time) + Math.floor(performance.now() - live.receivedAt);
  return Math.max(...[heartbeat, ...Object.values(venues)].map(({ time }) => ms(time ?? 0)));
}

// A service that plays a captioned day, as the demo does, stops at the day's end, so its silence is expected.
function stateWithoutService(heartbeat) {
  const silence = live.caption ? "The day that was being played is over, or has stopped." : isConnected() ? "The service's heartbeat has stopped." : "Connection lost.";
  const outage = !heartbeat && (live.frame || live.failed) ? silence : null;
  const cause = outage ?? (heartbeat ? "The service has had no event yet." : "Connecting.");
  const venues = unknownVenues([...Object.keys(live.frame?.venues ?? {}), ...VENUES], heartbeat ? null : "no_heartbeat");
  return { ...emptyState("live"), heartbeat, venues, outage, expected: Boolean(live.caption), lost: true, empty: Boolean(heartbeat) && !live.caption, banner: `${cause} Every state is unknown.` };
}

function staleFeeds(venues) {
  const stale = Object.values(venues).filter((status) => status.reason === "stale_feed");
  return [...new Set(stale.map((status) => status.stale_feed ?? live.frame.view.ladders?.NYSE?.symbol ?? "index"))];
}

const stoppedText = (feeds) => `The ${feeds.join(" and ")} feed${feeds.length > 1 ? "s have" : " has"} stopped, so a halt could go unseen.`;

function warnings(venues, heartbeat) {
  const feeds = staleFeeds(venues);
  return [
    feeds.length && stoppedText(feeds),
    venues.NYSE?.suspect && `Level ${venues.NYSE.level} may come from a bad print: confirm it or void it.`,
    heartbeat.stale.length && `Stock halts may be missing: ${heartbeat.stale.join(", ")} is stale.`,
  ].filter(Boolean);
}
