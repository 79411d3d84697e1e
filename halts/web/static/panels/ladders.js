// Each market's ladder: the list of its trigger or limit prices for the day.
"use strict";

function showLadders(state) {
  const ladders = Object.entries(state.view.ladders ?? {}).filter(([name]) => state.venues[name]).map(([name, ladder]) => {
    const status = state.venues[name];
    // A future's overnight band is not a step of its daytime ladder, so it is added as the first row.
    const band = status.limit_up && { name: `${status.limit_percent}% band`, price: status.limit_down };
    const steps = band ? [band, ...ladder.steps] : ladder.steps;
    const stale = Boolean(state.heartbeat) && staleFeeds(state.venues).includes(ladder.symbol);
    return { name, ...ladder, steps, stale, step: band ? 0 : ladder.step, last: state.prices[ladder.symbol]?.findLast((point) => point[1])?.[1] };
  });
  show("ladders", ladders, () => ladders.map(ladderOf));
}

function ladderOf({ name, symbol, reference, steps, step, last, stale }) {
  const change = last && reference ? ((last / reference - 1) * 100).toFixed(2) : null;
  const rung = (each, index) => {
    const distance = last - each.price;
    const away = !last ? "" : stale ? "price is stale" : distance > 0 ? `${price(distance.toFixed(2))} away` : "reached";
    const note = index < step ? (name === "NYSE" ? "spent" : "passed") : index === step ? away : "";
    const mark = element("span.mark", index === step ? "▶" : "");
    const kind = index < step ? ".past" : index === step ? ".now" : "";
    return element("li" + kind, mark, element("span", each.name), element("span.note", note), element("span.figure", price(each.price)));
  };
  return element(
    ".ladder",
    element(
      "h3",
      `${name.split(":")[0]} · ${symbol}`,
      last && element("span.figure", price(last), change && element("small", `${change > 0 ? "+" : ""}${change.replace("-", "−")}%`)),
    ),
    steps.length ? element("ol", steps.map(rung)) : element("p.empty", "No levels: a reference or a rule is missing."),
  );
}
