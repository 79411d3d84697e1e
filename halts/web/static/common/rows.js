// The rows of the page's lists. The newest row is on top.
"use strict";

const PAGE_ROWS = 100;
const rowLimits = new Map();

// A long list says how many rows it holds back, and shows more on request.
function showRows(id, items, state, empty, row) {
  const limit = rowLimits.get(id) ?? PAGE_ROWS;
  const rows = items.slice(-limit).reverse();
  const showMore = () => (rowLimits.set(id, limit + 3 * PAGE_ROWS), render());
  const more = () => element("li.more", `${count(rows.length)} of ${count(items.length)} are shown.`, button(".small", "Show more", showMore));
  show(id, [rows, items.length, local(state.now).slice(0, 10), empty, linkKey()], () =>
    rows.length ? [...rows.map(row), items.length > limit && more()] : element("li.empty", empty),
  );
}

function rowOf(item, state, subject, chip, text, small) {
  const time = item.time && element("time", moment(item.time, state.now, item.uncertainty_s));
  return element("li", time, element("b", subject), chip, element("p", text, small && element("small", small)));
}

const chipOf = (status) => element(`span.chip.${status.state}`, `${MARKS[status.state]} ${capital(status.state)}`);

// Describes one halt, whose `end` is null if none is set, and is the scheduled end if the halt is still running.
function haltText(halt, now) {
  const cause = [HALT_KINDS[halt.kind] ?? REASONS[halt.reason], halt.level && `level ${halt.level}`].filter(Boolean).join(", ");
  const inexact = Boolean(halt.uncertainty_s);
  const length = halt.end && `${inexact ? "about " : ""}${countdown(halt.end, ms(halt.start))}`;
  const end = halt.end ? `${ms(halt.end) > now ? "Due to end" : "Ended"} ${moment(halt.end, halt.start, inexact)}, after ${length}.` : "No end is set.";
  const words = halt.detail?.toLowerCase().includes(cause.toLowerCase()) ? capital(halt.detail) : [cause, halt.detail].filter(Boolean).join(": ");
  return `${words.replace(/\.$/, "")}. ${end}`;
}
