// The Timeline, Options book and Operator actions lists. The newest row is on top.
"use strict";

const MAX_ROWS = 300;

function showRows(id, items, state, empty, row) {
  const rows = items.slice(-MAX_ROWS).reverse();
  show(id, [rows, local(state.now).slice(0, 10), empty], () => (rows.length ? rows.map(row) : element("li.empty", empty)));
}

function rowOf(item, state, subject, chip, text, small) {
  const time = element("time", moment(item.time, state.now, item.uncertainty_s));
  return element("li", time, element("b", subject), chip, element("p", text, small && element("small", small)));
}

const chipOf = (status) => element(`span.chip.${status.state}`, `${MARKS[status.state]} ${capital(status.state)}`);

function sentenceOf(record, now) {
  const within = record.window && `Within the bar ${record.window.map((edge) => clock(edge).slice(0, 5)).join("–")}.`;
  const until = record.until && `Until ${moment(record.until, now, record.uncertainty_s)}.`;
  return [record.text, within, until, record.by && `By ${record.by}.`].filter(Boolean).join(" ");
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
  return [describeAction(action), action.force && "Forced.", action.outcome].filter(Boolean).join(" ");
}

function showLists(state) {
  showRows("timeline", withoutIdleRepeats(state.timeline), state, "Nothing has happened yet.", (record) =>
    rowOf(record, state, record.subject, chipOf(record), sentenceOf(record, state.now), record.rule),
  );
  showRows("fills", bookEntries(state), state, "None.", (entry) =>
    rowOf(entry, state, entry.class, null, entry.text, [(entry.step ?? entry.outcome).replaceAll("_", " "), entry.rule].filter(Boolean).join(" · ")),
  );
  showRows("actions", state.actions, state, "None.", (event) => rowOf(event, state, event.by, null, auditText(event), event.reason));
}
