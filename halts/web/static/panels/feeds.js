// The Feeds and References panels: each feed with its age, and each reference price with its origin.
"use strict";

const ORIGINS = { sent: "Sent to Halts", forced: "Forced by a person", derived: "Derived from the feed" };

const tableRow = (tag, cells) => element("tr", cells.map((cell) => element(tag, cell)));
const tableOf = (headings, rows) => [tableRow("th", headings), ...rows.map((cells) => tableRow("td", cells))];

// Returns [whether the feed needs attention, a short label for its state].
function feedState(name, state) {
  const { stale, silent_s: silent } = state.heartbeat;
  const feed = state.view.feeds[name];
  if (feed?.stale) return [true, `Stale: ${feed.stale}`];
  if (stale.includes(name) || staleFeeds(state.venues).includes(name)) return [true, "Stale"];
  if (feed && !(name in silent)) return [false, "Not needed now"];
  if (state.heartbeat.feeds[name] === null) return [true, "Waiting"];
  return [false, feed && !feed.stale_after_s ? "Not watched" : "Fresh"];
}

function showFeeds(state) {
  const { feeds, symbols } = state.view;
  if (!state.heartbeat || !feeds) return;
  // A feed whose name is not a symbol is an exchange's list of stock halts.
  const lists = Object.keys(state.heartbeat.feeds).filter((name) => !symbols.includes(name));
  const ago = (age) => (age === null ? "Not today" : `${duration(Math.floor(age))} ago`);
  const rows = [...Object.keys(feeds), ...lists].map((name) => [name, ago(state.heartbeat.feeds[name] ?? null), feedState(name, state), feeds[name] ?? {}]);
  show("feeds", rows, () =>
    tableOf(
      ["Feed", "Last heard", "State"],
      rows.map(([name, age, [troubled, words], { sources, stale_after_s: limit }]) => [
        [element("b", name), element("small", sources?.join(", "))],
        age,
        [element(troubled ? "span.trouble" : "span", words), element("small", limit ? `Watch: ${duration(limit)}` : "")],
      ]),
    ),
  );
}

function showReferences({ view }) {
  const dates = [view.date, view.next_date];
  const cell = (symbol, reference, index) => {
    if (reference.price) return [price(reference.price), element("small", ORIGINS[reference.origin])];
    // The next date's reference is today's close, so it shows as "Not yet" until the service reports it missing.
    const words = reference.origin === "disputed" ? "Disputed" : index && view.missing?.[symbol] !== view.next_date ? "Not yet" : "Missing";
    return [element(words === "Not yet" ? "span.empty" : "span.trouble", words), " ", actionButton("Enter", { type: "reference", symbol, date: dates[index] }, `${symbol} for ${dates[index]}`)];
  };
  show("references", [dates, view.references, view.missing], () =>
    view.references &&
    tableOf(
      ["Symbol", ...dates.map((date) => `For ${tradeDate(date)}`)],
      Object.entries(view.references).map(([symbol, pair]) => [element("b", symbol), ...pair.map((each, index) => cell(symbol, each, index))]),
    ),
  );
}
