// Lists the live market's open and recent alerts.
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

const isEnd = ({ kind }) => kind === "fresh_feed" || kind.endsWith("_over");
const kindOf = ({ kind, restart }) => (restart ? "Restart" : KINDS[kind]) ?? (kind.endsWith("_over") ? "Ended" : capital(kind.replaceAll("_", " ")));

function showAlerts(state) {
  const row = (alert) => {
    const chip = element(`span.chip.${isEnd(alert) ? "ended" : alert.kind === "halt" ? "halted" : "unknown"}`, kindOf(alert));
    const [text, command] = inZone(alert.text, alert.time).split(/(?<=:) (halts (?:status|send) .*)$/s);
    return rowOf(alert, state, alert.subject, chip, text, command);
  };
  // The tiles already show halts, so other alerts go on top. (showRows reverses the order.)
  const open = (state.view.alerts ?? []).toSorted((a, b) => (b.kind === "halt") - (a.kind === "halt"));
  $("open-panel").hidden = !open.length;
  show("open-count", open.length, () => String(open.length));
  // The count on the Live button keeps open alerts visible to an operator who is viewing a replay.
  show("live-count", [open.length, state.outage], () => (state.outage ? "?" : String(open.length || "")));
  showRows("open-alerts", open, state, "", row);
  showRows("alerts", state.alerts ?? [], state, "None.", row);
}
