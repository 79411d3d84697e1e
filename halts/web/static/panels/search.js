// The search through the stocks and classes of the day at a glance.
"use strict";

const search = { wanted: null, lists: null, named: null, rows: [] };

// Returns the rows that match, and what to say if there are none. Only the server knows which subjects a name such as
// BRK.B or an OCC symbol leads to, so its answer arrives for a later render. A report has no server, and matches by text.
function searched(wanted, lists, names) {
  if (wanted !== search.wanted || lists !== search.lists) {
    const all = names.toReversed().flatMap((name) => lists[name]);
    const update = (named, error) => {
      const textOf = (row) => [row.subject, row.options, row.detail, row.reason].join(" ").toLowerCase();
      const rows = all.filter((row) => named?.has(row.subject) || named?.has(row.options) || textOf(row).includes(wanted.toLowerCase()));
      Object.assign(search, { wanted, lists, named, rows, error });
    };
    update(isReport ? new Set() : wanted === search.wanted ? search.named : null);
    if (!isReport && all.length) {
      const body = JSON.stringify({ name: wanted, subjects: all.map((row) => row.subject) });
      fetchJson("api/search", { method: "POST", body }).then(({ data, error }) => {
        if (wanted === search.wanted && lists === search.lists) update(new Set(data), error);
      });
    } else search.named = new Set();
  }
  const empty = search.error ? `The search failed: ${search.error}.` : search.named ? "None matches." : "Searching.";
  return { rows: search.rows, empty };
}
