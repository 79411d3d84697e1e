// The Timeline, Options book and Operator actions lists. The newest row is on top.
"use strict";

function sentenceOf(record, now) {
  const within = record.window && `Within the bar ${record.window.map((edge) => clock(edge).slice(0, 5)).join("–")}.`;
  const until = record.until && `Until ${moment(record.until, now, record.uncertainty_s)}.`;
  return [inZone(record.text, record.time), within, until, record.by && `By ${record.by}.`].filter(Boolean).join(" ");
}

// Drops the records of a venue that only alternates between closed and unknown, as the terminal's timeline does.
function withoutIdleRepeats(records) {
  const last = {};
  return records.filter(({ subject, state }) => {
    const idle = ["closed", "unknown", undefined].includes(last[subject]);
    if (idle && (state === "closed" || (state === "unknown" && last[subject] === "unknown"))) return false;
    last[subject] = state;
    return true;
  });
}

// Rows for the Options book list: the fills, and the answers about auctions and about orders that met a halt.
// The sort is stable, so an auction's summary comes before its fills.
function bookEntries({ answers, fills }) {
  const notable = ({ id, outcome, expected_size }) => id === null || ["queued", "halted"].includes(outcome) || expected_size >= 0;
  return [...answers.filter(notable), ...fills].sort((one, other) => Date.parse(one.time) - Date.parse(other.time));
}

// A row from a release before 0.3.0 has no outcome.
function auditText(action) {
  return [describeAction(action), action.outcome && inZone(action.outcome, action.time)].filter(Boolean).join(" ");
}

function showLists(state) {
  showRows("timeline", withoutIdleRepeats(state.timeline), state, state.noHistory ?? "Nothing has happened yet.", (record) =>
    rowOf(record, state, record.subject, chipOf(record), sentenceOf(record, state.now), record.rule),
  );
  showRows("fills", bookEntries(state), state, "None.", (entry) =>
    rowOf(entry, state, entry.class, null, entry.text, [(entry.step ?? entry.outcome).replaceAll("_", " "), entry.rule].filter(Boolean).join(" · ")),
  );
  showRows("actions", state.actions ?? [], state, "None.", (event) => rowOf(event, state, event.by, null, auditText(event), event.reason));
}
