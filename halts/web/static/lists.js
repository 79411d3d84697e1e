// The timeline, and the lists beside it. The newest row is on top.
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

// As in the terminal, a venue that only goes between closed and unknown is mentioned once.
function newsworthy(records) {
  const last = {};
  return records.filter(({ subject, state }) => {
    const idle = ["closed", "unknown", undefined].includes(last[subject]);
    if (idle && (state === "closed" || (state === "unknown" && last[subject] === "unknown"))) return false;
    last[subject] = state;
    return true;
  });
}

// The fills, with what a halt does to orders. The sort is stable, so an auction's summary comes before its fills.
function bookNews({ answers, fills }) {
  const notable = ({ id, outcome, expected_size }) => id === null || ["queued", "halted"].includes(outcome) || expected_size >= 0;
  return [...answers.filter(notable), ...fills].sort((one, other) => Date.parse(one.time) - Date.parse(other.time));
}

function showLists(state) {
  showRows("timeline", newsworthy(state.timeline), state, "Nothing has happened yet.", (record) =>
    rowOf(record, state, record.subject, chipOf(record), sentenceOf(record, state.now), record.rule),
  );
  showRows("fills", bookNews(state), state, "None.", (news) =>
    rowOf(news, state, news.class, null, news.text, [(news.step ?? news.outcome).replaceAll("_", " "), news.rule].filter(Boolean).join(" · ")),
  );
  showRows("actions", state.actions, state, "None.", (event) => rowOf(event, state, event.by, null, describeAction(event), event.reason));
}
