// The day at a glance: counts and lists of the stocks and classes that are halted, paused, at a limit or restricted.
"use strict";

const LISTS = { halted: "Halted", paused: "Paused", at_limit: "At a limit", restricted: "Short-sale restricted" };
const TOPICS = { halts: "Halts", bands: "Price bands", short_restrictions: "Short-sale restrictions", listings: "Listings" };
const chosen = { list: "halted", kind: "" };
const sortedLists = new WeakMap();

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

// Sorts a reply into the four lists, each with its top row last, as showRows expects. The result is cached, as lists can be long.
function listsOf(glance) {
  if (glance && !sortedLists.has(glance)) {
    const rows = haltedRows(glance.halted);
    const byName = (list) => list?.toSorted((a, b) => (a.subject < b.subject ? 1 : -1));
    sortedLists.set(glance, {
      halted: rows.filter((row) => row.kind !== "luld"),
      paused: rows.filter((row) => row.kind === "luld"),
      at_limit: byName(glance.at_limit),
      restricted: byName(glance.restricted),
      haltedStocks: rows.filter((row) => row.subject.startsWith("STOCK:")).length,
    });
  }
  return sortedLists.get(glance);
}

function glanceRow(item, state) {
  const { subject } = item;
  const isHalted = item.state === "halted";
  const parts = [
    isHalted && (item.detail ?? HALT_KINDS[item.kind] ?? REASONS[item.reason]),
    item.until && `until ${moment(item.until, state.now)}`,
    isRestricted(item) && "exercise restricted",
    item.side && `limit ${item.side} at ${price(item.price)}`,
    item.through && `short sales restricted through ${tradeDate(item.through)}`,
  ];
  const name = [nameLink(subject), item.options && element("small", " and options")];
  const row = rowOf({ ...item, time: item.began ?? item.time }, state, name, estimateMark(item.estimated), capital(parts.filter(Boolean).join(", ")));
  if (isHalted) row.append(actionButton("Resume", { type: "resume", subject }, subject));
  if (isRestricted(item)) row.append(actionButton("Allow exercise", { type: "allow_exercise", underlying: subject.replace("CBOE:", "") }, subject));
  return row;
}

// A search looks through every list, so that it cannot miss a stock because another list is chosen.
function showGlance(state) {
  const lists = listsOf(state.glance) ?? {};
  const names = Object.keys(LISTS).filter((name) => lists[name]);
  const wanted = $("search").value.trim();
  const kindOfRow = (row) => HALT_KINDS[row.kind] ?? "Exercise restricted";
  const kinds = Object.entries(Object.groupBy(lists.halted ?? [], kindOfRow)).map(([kind, rows]) => [kind, `${kind} ${count(rows.length)}`]).sort();
  const kind = kinds.length > 1 && kinds.some(([each]) => each === chosen.kind) ? chosen.kind : "";
  const list = wanted ? null : chosen.list;
  show("counts", [names.map((name) => lists[name].length), list], () => {
    const choices = names.map((name) => [name, [element("b", count(lists[name].length)), LISTS[name]]]);
    return switchOf(choices, list, (name) => ((chosen.list = name), ($("search").value = "")));
  });
  show("kinds", [kinds, kind, list], () => list === "halted" && kinds.length > 1 && switchOf([["", "All"], ...kinds], kind, (each) => (chosen.kind = each)));
  const { rows, empty } = wanted
    ? searched(wanted, lists, names)
    : { rows: (lists[list] ?? []).filter((row) => list !== "halted" || !kind || kindOfRow(row) === kind), empty: "None is known." };
  showRows("halted", rows, state, state.glance ? empty : state.noGlance, (item) => glanceRow(item, state));
  showCoverage(state);
}

function showCoverage({ glance, view }) {
  const sourcesOf = (topic) => Object.keys(view.sources ?? {}).filter((name) => view.sources[name].includes(topic)).join(", ");
  const words = (topic) => {
    if (glance.covered.includes(topic)) return element("span", sourcesOf(topic) || "Covered");
    const stale = topic === "halts" && glance.stale.length ? glance.stale.join(", ") : sourcesOf(topic);
    return element(stale ? "span.trouble" : "span.empty", stale ? `Stale: ${stale}` : "No source, so some may be missing");
  };
  show("coverage", [glance?.covered, glance?.stale, view.sources], () =>
    glance?.covered && Object.entries(TOPICS).map(([topic, title]) => element("", element("dt", title), element("dd", words(topic)))),
  );
}
