// The Price panel: the chart of one market's index or future, and the buttons that choose the market.
"use strict";

const marketChart = { choice: null };

function showMarketChart(state) {
  const prices = state.allPrices ?? state.prices;
  const markets = Object.entries(state.view.ladders ?? {}).filter(([name]) => state.venues[name]).map(([name, { symbol }]) => [name, symbol]);
  // A replay of stocks' prices has their charts too.
  const choices = [...markets, ...Object.keys(prices).filter(isSecurity).map((stock) => [stock, stock])];
  const [venue] = choices.find(([name]) => name === marketChart.choice) ?? choices.find(([, symbol]) => prices[symbol]?.length) ?? ["NYSE"];
  show("symbols", [venue, choices], () => switchOf(choices, venue, (name) => (marketChart.choice = name)));
  drawMarket("chart", state, venue);
}

// Draws a venue or a contract in the element `id`, with a caption in `id`-key. CBOE has no price, and shows NYSE's index.
function drawMarket(id, state, venue) {
  const ladders = state.view.ladders ?? {};
  const ladder = ladders[venue] ?? (venue === "CBOE" && ladders.NYSE ? ladders.NYSE : { symbol: venue, steps: [], step: 0 });
  const points = state.prices[ladder.symbol] ?? [];
  const status = state.venues[venue] ?? {};
  const spans = haltSpans(state.records ?? state.timeline, venue, state.now);
  const bands = state.bands?.[venue]?.filter(([start]) => start <= state.now) ?? [];
  const shading = spans.some((span) => span.end > (points[0]?.[0] ?? 0)) ? `Red shading marks a halt of ${venue}.` : "";
  const caption = points.length ? [id !== "chart" && `The prices are those of ${ladder.symbol}.`, ...bandKey(bands), shading] : [state.noHistory ?? "There are no prices yet."];
  showText(`${id}-key`, caption.filter(Boolean).join(" "));
  drawIfChanged(id, [state.mode + venue, ladder, points.length, points.at(-1), bands.length, state.timeline.length, Math.floor(state.now / 1000)], () => {
    const lines = status.limit_up
      ? [status.limit_down, status.limit_up].map((limit) => [`${status.limit_percent}% band`, Number(limit), "trigger"])
      : ladder.steps.slice(0, ladder.step + 1).map((step) => [step.name, Number(step.price), "trigger"]);
    if (ladder.reference) lines.push(["Reference", Number(ladder.reference), "muted"]);
    return { points, all: state.allPrices?.[ladder.symbol], lines, spans, bands, now: state.now, until: state.end };
  });
}
