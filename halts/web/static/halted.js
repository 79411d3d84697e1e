// The halted stocks and option classes, each with the action that ends its halt.
"use strict";

const isRestricted = (status) => status.equity_exercise === "restricted";

// An option class that is halted only because of its stock shares the stock's row, since resuming the stock ends both halts.
function haltedRows(statuses) {
  const rows = new Map(statuses.map((status) => [status.subject, { ...status }]));
  for (const stock of rows.values()) {
    const options = stock.subject.startsWith("STOCK:") && rows.get(stock.subject.replace("STOCK:", "CBOE:"));
    if (options && !isRestricted(options) && ["state", "detail", "until"].every((field) => options[field] === stock[field])) {
      stock.options = options.subject;
      rows.delete(options.subject);
    }
  }
  return [...rows.values()].sort((a, b) => a.seq - b.seq);
}

function haltedRow(status, state) {
  const { subject } = status;
  const isHalted = status.state === "halted";
  const end = status.until && `until ${moment(status.until, state.now)}`;
  const parts = [isHalted && (status.detail ?? REASONS[status.reason]), end, isRestricted(status) && "exercise restricted"];
  const row = rowOf(status, state, subject, null, capital(parts.filter(Boolean).join(", ")));
  if (status.options) row.querySelector("b").append(element("small", " and options"));
  if (isHalted) row.append(actionButton("Resume", { type: "resume", subject }));
  if (isRestricted(status)) row.append(actionButton("Allow exercise", { type: "allow_exercise", underlying: subject.replace("CBOE:", "") }));
  return row;
}

const nameSearch = { request: null, name: null, subjects: new Set() };

// The subjects that a typed name such as BRK.B or an OCC symbol leads to. Only the server knows how names are read, so
// the answer arrives for a later render, and a report file, which has no server, matches by text alone.
function subjectsNamed(name, statuses) {
  const request = name && !isReport ? JSON.stringify({ name, subjects: statuses.map((status) => status.subject) }) : null;
  if (request && request !== nameSearch.request) {
    fetchJson("api/search", { method: "POST", body: request }).then((subjects) => {
      if (request === nameSearch.request) Object.assign(nameSearch, { name, subjects: new Set(subjects) });
    });
  }
  nameSearch.request = request;
  return name === nameSearch.name ? nameSearch.subjects : new Set();
}

function showHalted(state) {
  const all = haltedRows(state.halted);
  const wanted = $("search").value.trim();
  const named = subjectsNamed(wanted, all);
  const textOf = (status) => [status.subject, status.options, status.detail, status.reason].join(" ").toLowerCase();
  const found = all.filter((status) => named.has(status.subject) || textOf(status).includes(wanted.toLowerCase()));
  const listed = Math.min(found.length, MAX_ROWS);
  const count = listed < all.length ? `${listed} of ${all.length}` : String(all.length || "");
  show("halted-count", count, () => count);
  showRows("halted", found, state, wanted ? "None matches." : "None.", (status) => haltedRow(status, state));
}
