// A status tile for each venue and contract.
"use strict";

const TRADES = { NYSE: "Stocks", CBOE: "Options" };
const SESSIONS = { overnight: "Overnight session", day: "Day session", after_close: "After the stocks' close" };
const NAMED_CLASSES = 4;
const STALE = { silent: "is silent", late: "is late", frozen: "is frozen", rejected: "sends rejected values" };
const COLLARS = { sell_plus: "Sell-plus", buy_minus: "Buy-minus" };

function why(status) {
  if (!status.reason && status.classes && status.session === "after_close") return "Curb session";
  if (!status.reason) return SESSIONS[status.session] ?? "";
  if (status.stale_feed) return `The ${status.stale_feed} feed ${STALE[status.stale_cause]}`;
  return REASONS[status.reason] + (status.level ? `, level ${status.level}` : "") + (status.detail ? `: ${status.detail}` : "");
}

// Returns the detail rows of a tile, each as [name, value, whether to highlight it].
function facts(status, state) {
  const found = [];
  if (status.suspect) found.push(["Trigger", "Suspect", true]);
  const stocks = status.subject === "NYSE" && listsOf(state.glance)?.haltedStocks;
  if (stocks) found.push(["Single stocks halted", count(stocks), false]);
  if (status.collar) found.push(["Collar", COLLARS[status.collar], true]);
  if (status.limit_down) {
    const limits = [status.limit_down, status.limit_up].filter(Boolean).map(price).join(" – ");
    found.push([`${status.limit_percent}% limit`, limits, false]);
  }
  if (status.at_limit) found.push(["At the limit", `Limit ${status.at_limit}`, true]);
  if (status.reference_derived) found.push(["Reference", "Derived", false]);
  if (status.second_day) found.push(["Limits", "Second day", true]);
  if (status.extended) found.push(["Extended hours", capital(status.extended), status.extended !== "open"]);
  if (status.classes) {
    const others = status.classes.length - NAMED_CLASSES;
    found.push(["Only", status.classes.slice(0, NAMED_CLASSES).join(", ") + (others > 0 ? ` +${others}` : ""), false]);
  }
  if (status.index_exercise) {
    const restricted = status.index_exercise === "restricted";
    found.push(["Index exercise", status.state === "unknown" && !restricted ? "Unknown" : capital(status.index_exercise), restricted]);
  }
  // A deeper halt outlasts the timers of the levels before it, so a halted tile counts down only to its own end.
  const isOutlasted = (timer) => status.state === "halted" && timer.what.endsWith("halt ends");
  const timer = state.view.timers?.find((each) => each.subject === status.subject && ms(each.time) > state.now && !isOutlasted(each));
  if (timer && timer.time !== status.until) found.push([capital(timer.what), "in " + countdown(timer.time, state.now), false]);
  return found;
}

// Returns [countdown, caption] for the end of a halt, or null if the status is not a halt.
function ending(status, now) {
  if (status.state !== "halted") return null;
  if (!status.until) return ["", status.rest_of_day ? "for the rest of the day" : status.level ? "until the stocks reopen" : "no end is set"];
  const inexact = Boolean(status.uncertainty_s);
  return [(inexact ? "~" : "") + countdown(status.until, now), "left, until " + moment(status.until, now, inexact)];
}

function showTiles(state) {
  const tiles = marketsIn(state).filter((name) => state.venues[name]).map((name) => {
    const status = state.venues[name];
    const title = TRADES[name] ?? state.view.ladders?.[name]?.title;
    return { name, title, state: status.state, why: why(status), end: ending(status, state.now), facts: facts(status, state) };
  });
  show("tiles", [tiles, linkKey()], () =>
    tiles.map((tile) => {
      const node = element(
        `article.tile.${tile.state}`,
        element("h2", nameLink(tile.name), element("span", tile.title)),
        element(
          ".headline",
          element("p.state", element("span.mark", MARKS[tile.state]), tile.state.toUpperCase()),
          tile.end && element("p.ending", element("span.countdown", tile.end[0]), element("span", tile.end[1])),
        ),
        element("p.why", tile.why),
        element("dl", tile.facts.map(([name, value, highlight]) => element(highlight ? ".highlight" : "", element("dt", name), element("dd", value)))),
      );
      node.id = `tile-${tile.name}`;
      return node;
    }),
  );
}
