// Lists the live market's open and recent alerts, and raises the alarm for new alerts.
"use strict";

const KINDS = {
  halt: "Halt",
  halt_over: "Halt ended",
  near_level: "Level is near",
  limit: "Price limit",
  limit_over: "Limit ended",
  stale_feed: "Stale feed",
  fresh_feed: "Feed is back",
  suspect: "Suspect trigger",
  no_reference: "No reference",
};
const seen = { ids: null, outage: null };

const isEnd = ({ kind }) => kind === "fresh_feed" || kind.endsWith("_over");
const kindOf = ({ kind }) => KINDS[kind] ?? (kind.endsWith("_over") ? "Ended" : capital(kind.replaceAll("_", " ")));

function showAlerts(state) {
  const row = (alert) => {
    const chip = element(`span.chip.${isEnd(alert) ? "ended" : alert.kind === "halt" ? "halted" : "unknown"}`, kindOf(alert));
    return rowOf(alert, state, alert.subject, chip, alert.text);
  };
  // The tiles already show halts, so other alerts go on top. (showRows reverses the order.)
  const open = (state.view.alerts ?? []).toSorted((a, b) => (b.kind === "halt") - (a.kind === "halt"));
  $("open-panel").hidden = !open.length;
  show("open-count", open.length, () => String(open.length));
  // The count on the Live button keeps open alerts visible to an operator who is viewing a replay.
  show("live-count", [open.length, state.outage], () => (state.outage ? "?" : String(open.length || "")));
  showRows("open-alerts", open, state, "", row);
  showRows("alerts", state.alerts, state, "None.", row);
}

// Raises the alarm for new alerts, and also for a lost heartbeat or connection, since no alert can arrive then.
function alarmOnNewAlerts({ outage, view }) {
  if (outage && !seen.outage) raiseAlarm("Halts: every state is unknown", outage);
  seen.outage = outage;
  if (!live.lists.alerts) return;
  const alerts = new Map([...(view.alerts ?? []), ...live.lists.alerts].map((alert) => [alert.id, alert]));
  // Alerts that existed when the page loaded raise no alarm.
  seen.ids ??= new Set(alerts.keys());
  const unseen = [...alerts.values()].filter((alert) => !seen.ids.has(alert.id));
  if (!unseen.length) return;
  for (const alert of unseen) seen.ids.add(alert.id);
  // Alerts that arrive together share one notification. Its title prefers a venue to a stock, and a start to an end.
  unseen.sort((a, b) => isSecurity(a.subject) - isSecurity(b.subject) || isEnd(a) - isEnd(b));
  raiseAlarm(`${unseen[0].subject}: ${kindOf(unseen[0])}${unseen[1] ? ", and more" : ""}`, unseen.map((alert) => alert.text).join("\n"));
}
