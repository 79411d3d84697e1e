// The chart of one symbol's prices, with its triggers as lines and its venue's halts shaded.
// A point is [time, price] for a tick, or [time, close, low, high, length] for a bar. Times are in milliseconds.
"use strict";

const chart = { venue: "NYSE", key: null, drawnAt: 0, choice: null };
const SPARSE_POINTS = 40;
const GAP_MS = 4 * 3.6e6;
const MAX_CUT_GAPS = 30;
const MARGIN = { l: 52, r: 70, t: 4, b: 36 };
const LABEL_PX = 30;
const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`);

// Long stretches with no price, such as an index's nights, are cut out of the axis.
function gapsIn(points) {
  const gaps = points.slice(1).map((point, index) => [points[index][0] + (points[index][4] ?? 0), point[0]]);
  return gaps.filter(([from, to]) => to - from > GAP_MS);
}

function haltSpans(timeline, venue, now) {
  const spans = [];
  for (const record of timeline.filter((each) => each.subject === venue)) {
    const running = spans.at(-1)?.running;
    if (running && record.state !== "halted") Object.assign(spans.at(-1), { end: ms(record.time), running: false });
    if (!running && record.state === "halted") spans.push({ start: ms(record.time), running: true });
    if (record.state === "halted") spans.at(-1).end = Math.max(now, record.until ? ms(record.until) : 0);
  }
  return spans;
}

function showChart(state) {
  const ladders = state.view.ladders ?? {};
  const venues = Object.keys(ladders).filter((name) => state.venues[name]);
  const priced = venues.filter((name) => (state.allPrices ?? state.prices)[ladders[name].symbol]?.length);
  const venue = venues.includes(chart.choice) ? chart.choice : (priced[0] ?? "NYSE");
  show("symbols", [venue, venues.map((name) => ladders[name].symbol)], () =>
    venues.map((name) => {
      const button = element("button", ladders[name].symbol);
      button.ariaPressed = String(name === venue);
      button.onclick = () => ((chart.choice = name), (chart.drawnAt = 0));
      return button;
    }),
  );
  const ladder = ladders[venue] ?? { steps: [], step: 0 };
  const points = state.prices[ladder.symbol] ?? [];
  const key = JSON.stringify([venue, ladder, points.length, points.at(-1), state.timeline.length, Math.floor(state.now / 1000), $("zone").value, $("chart").clientWidth]);
  // Drawing is the page's slowest step, so it is throttled to keep the venue tiles responsive.
  if (key !== chart.key && performance.now() - chart.drawnAt > 250) {
    Object.assign(chart, { key, drawnAt: performance.now() });
    draw(state, venue, ladder, points);
  }
}

function draw(state, venue, ladder, points) {
  const status = state.venues[venue];
  const all = (state.allPrices ?? state.prices)[ladder.symbol] ?? [];
  const spans = haltSpans(state.timeline, venue, state.now);
  const start = Math.min(all[0]?.[0] ?? state.now, state.now - 6e4);
  const end = Math.max(state.end ?? state.now, start + 6e5);
  const sparse = all.length < SPARSE_POINTS;
  const gaps = sparse || gapsIn(all).length > MAX_CUT_GAPS ? [] : gapsIn(all);
  const margin = gaps.reduce((length, [from, to]) => length - (to - from), end - start) * 0.03;

  const lines = ladder.steps.slice(0, ladder.step + 1).map((step) => [step.name, Number(step.price), "trigger"]);
  if (status.limit_up) lines.splice(0, lines.length, [`${status.limit_percent}% band`, Number(status.limit_down), "trigger"]);
  if (ladder.reference) lines.push(["Reference", Number(ladder.reference), "muted"]);
  const values = [...lines.map((line) => line[1]), ...points.flatMap((point) => point.slice(1, 4))];
  const [low, high] = values.length ? [Math.min(...values), Math.max(...values)] : [0, 1];
  const room = (high - low) * 0.12 || high * 0.01;

  // Sparse prices are drawn as markers, because a line between them would suggest prices that were never seen.
  const trace = {
    x: points.map(([time, , , , length]) => local(time + (length ?? 0) / 2)),
    y: points.map((point) => point[1]),
    mode: sparse ? "markers" : "lines",
    line: { color: colour("price"), width: 2 },
    marker: { color: colour("price"), size: 9 },
    error_y: {
      visible: points.some((point) => point.length > 2),
      array: points.map(([, close, , top]) => (top ?? close) - close),
      arrayminus: points.map(([, close, bottom]) => close - (bottom ?? close)),
      color: colour("range"),
      width: 0,
    },
    hovertemplate: "%{x|%H:%M:%S}  %{y:,.2f}<extra></extra>",
  };
  const shapes = [
    ...spans.map((span) => ({
      type: "rect", x0: local(span.start), x1: local(span.end), yref: "paper", y0: 0, y1: 1,
      fillcolor: colour("shade"), line: { width: 0 }, layer: "below",
    })),
    ...lines.map(([, value, kind]) => ({
      type: "line", xref: "paper", x0: 0, x1: 1, y0: value, y1: value, layer: "below", line: { color: colour(kind), width: 1, dash: "dash" },
    })),
  ];
  // Labels go to the right of the plot. If two labels would overlap, only the lower one is drawn.
  const minLabelGap = (LABEL_PX * (high - low + 2 * room)) / ($("chart").clientHeight - MARGIN.t - MARGIN.b);
  const labelled = [];
  for (const line of lines.toSorted((a, b) => a[1] - b[1])) if (!(line[1] - labelled.at(-1)?.[1] < minLabelGap)) labelled.push(line);
  const annotations = labelled.map(([name, value, kind]) => ({
    showarrow: false, xref: "paper", x: 1, xanchor: "left", align: "left", y: value,
    text: `${name}<br>${price(value)}`, font: { color: colour(kind), size: 11 },
  }));
  $("chart-key").textContent = !points.length ? "There are no prices yet." : spans.some((span) => span.end > start) ? `Red shading marks a halt of ${venue}.` : "";
  const rangebreaks = gaps.map(([from, to]) => ({ bounds: [local(from), local(to)] }));
  const axis = { ticklabelstandoff: 4, gridcolor: colour("grid"), fixedrange: true, zeroline: false };
  const layout = {
    margin: { ...MARGIN },
    paper_bgcolor: "transparent",
    plot_bgcolor: "transparent",
    font: { color: colour("muted"), family: getComputedStyle(document.body).fontFamily, size: 12 },
    width: $("chart").clientWidth,
    height: $("chart").clientHeight,
    xaxis: { ...axis, type: "date", tickformat: "%H:%M\n%-d %b", tickangle: 0, nticks: Math.floor($("chart").clientWidth / 90) + 1, range: [local(start - margin), local(end + margin)], rangebreaks },
    yaxis: { ...axis, range: [low - room, high + room], tickformat: ",", visible: values.length > 0 },
    shapes,
    annotations,
  };
  Plotly.react("chart", [trace], layout, { displayModeBar: false });
}
