// The live market's alerts: the open ones, the recent ones, and which of them are news.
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
const known = { ids: null, silence: null };

const isEnd = ({ kind }) => kind === "fresh_feed" || kind.endsWith("_over");
const kindOf = ({ kind }) => KINDS[kind] ?? (kind.endsWith("_over") ? "Ended" : capital(kind.replaceAll("_", " ")));

function showAlerts(state) {
  const row = (alert) => {
    const chip = element(`span.chip.${isEnd(alert) ? "ended" : alert.kind === "halt" ? "halted" : "unknown"}`, kindOf(alert));
    return rowOf(alert, state, alert.subject, chip, alert.text);
  };
  // The tiles already show the halts, so any other trouble goes on top.
  const open = (state.view.alerts ?? []).toSorted((a, b) => (b.kind === "halt") - (a.kind === "halt"));
  $("open-panel").hidden = !open.length;
  show("open-count", open.length, () => String(open.length));
  // An operator who is looking at a replay must see that the live market needs them.
  show("live-count", [open.length, state.silence], () => (state.silence ? "?" : String(open.length || "")));
  showRows("open-alerts", open, state, "", row);
  showRows("alerts", state.alerts, state, "None.", row);
}

// Silence is news too, because a service that cannot be heard cannot raise an alert.
function announceNews({ silence, view }) {
  if (silence && !known.silence) raiseAlarm("Halts: every state is unknown", silence);
  known.silence = silence;
  if (!live.lists.alerts) return;
  const alerts = new Map([...(view.alerts ?? []), ...live.lists.alerts].map((alert) => [alert.id, alert]));
  // Whatever was there when the page loaded is old.
  known.ids ??= new Set(alerts.keys());
  const news = [...alerts.values()].filter((alert) => !known.ids.has(alert.id));
  if (!news.length) return;
  for (const alert of news) known.ids.add(alert.id);
  // Alerts that come together share one alarm, and a single stock's must not hide a venue's.
  news.sort((a, b) => isSecurity(a.subject) - isSecurity(b.subject) || isEnd(a) - isEnd(b));
  raiseAlarm(`${news[0].subject}: ${kindOf(news[0])}${news[1] ? ", and more" : ""}`, news.map((alert) => alert.text).join("\n"));
}
