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

function showHalted(state) {
  const all = haltedRows(state.halted);
  const wanted = $("search").value.trim().toLowerCase();
  const found = all.filter((status) => [status.subject, status.options, status.detail, status.reason].join(" ").toLowerCase().includes(wanted));
  const listed = Math.min(found.length, MAX_ROWS);
  const count = listed < all.length ? `${listed} of ${all.length}` : String(all.length || "");
  show("halted-count", count, () => count);
  showRows("halted", found, state, wanted ? "None matches." : "None.", (status) => haltedRow(status, state));
}
