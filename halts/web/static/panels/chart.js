// Draws a chart of prices, with triggers as lines, a stock's bands as steps, and halts shaded.
// A point is [time, price] for a tick, or [time, close, low, high, length] for a bar. Times are in milliseconds.
// A point whose price is null breaks the line, so that no slope is drawn across an outage.
"use strict";

const drawn = new Map();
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

// Drawing is the page's slowest step, so it is throttled to keep the venue tiles responsive.
function drawIfChanged(id, inputs, build) {
  const key = JSON.stringify([inputs, $("zone").value, $(id).clientWidth]);
  const last = drawn.get(id);
  if (!$(id).clientWidth || key === last?.key || (last?.subject === inputs[0] && performance.now() - last.at < 250)) return;
  draw(id, build());
  drawn.set(id, { key, subject: inputs[0], at: performance.now() });
}

// Each band is [start, end, lower, upper, estimated]. An estimated band is dotted.
function bandTraces(bands, now) {
  return [false, true].flatMap((estimated) =>
    [2, 3].map((side) => {
      const edges = bands.flatMap((band, index) => {
        if (band[4] !== estimated) return [];
        const [end, next] = [Math.min(band[1] ?? now, now), bands[index + 1]];
        return [[band[0], band[side]], [end, band[side]], ...(next?.[0] === end && next[4] === estimated ? [] : [[end, null]])];
      });
      const line = { color: colour("trigger"), width: 1.5, dash: estimated ? "dot" : "solid" };
      return { x: edges.map(([time]) => local(time)), y: edges.map((edge) => edge[1]), mode: "lines", line, hoverinfo: "y" };
    }),
  ).filter((trace) => trace.x.length);
}

const bandKey = (bands) => [
  bands.some((band) => !band[4]) && "Yellow: the official band.",
  bands.some((band) => band[4]) && "Dotted yellow: the estimated band.",
];

// In a replay, `all` includes the points still to come, so that the time axis stays still. Each line is [name, price, colour].
function draw(id, { points, all = points, lines, spans, bands = [], now, until = now }) {
  const start = Math.min(all.find((point) => point[1])?.[0] ?? now, bands[0]?.[0] ?? now, now - 6e4);
  const end = Math.max(until, start + 6e5);
  const sparse = all.length < SPARSE_POINTS;
  const gaps = sparse || gapsIn(all).length > MAX_CUT_GAPS ? [] : gapsIn(all);
  const margin = gaps.reduce((length, [from, to]) => length - (to - from), end - start) * 0.03;

  const values = [...lines.map((line) => line[1]), ...points.flatMap((point) => point.slice(1, 4)), ...bands.flatMap((band) => band.slice(2, 4))].filter(Boolean);
  const [low, high] = values.length ? [Math.min(...values), Math.max(...values)] : [0, 1];
  const room = (high - low) * 0.12 || high * 0.01;

  // Sparse prices are drawn as markers, because a line between them would suggest prices that were never seen.
  const trace = {
    x: points.map(([time, , , , length]) => local(time + (length ?? 0))),
    y: points.map((point) => point[1]),
    mode: sparse ? "markers" : "lines",
    line: { color: colour("price"), width: 2 },
    marker: { color: colour("price"), size: 7 },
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
  const minLabelGap = (LABEL_PX * (high - low + 2 * room)) / ($(id).clientHeight - MARGIN.t - MARGIN.b);
  const labelled = [];
  for (const line of lines.toSorted((a, b) => a[1] - b[1])) if (!(line[1] - labelled.at(-1)?.[1] < minLabelGap)) labelled.push(line);
  const annotations = labelled.map(([name, value, kind]) => ({
    showarrow: false, xref: "paper", x: 1, xanchor: "left", align: "left", y: value,
    text: `${name}<br>${price(value)}`, font: { color: colour(kind), size: 11 },
  }));
  const rangebreaks = gaps.map(([from, to]) => ({ bounds: [local(from), local(to)] }));
  const axis = { ticklabelstandoff: 4, gridcolor: colour("grid"), fixedrange: true, zeroline: false };
  const layout = {
    margin: { ...MARGIN, r: lines.length ? MARGIN.r : 16 },
    showlegend: false,
    paper_bgcolor: "transparent",
    plot_bgcolor: "transparent",
    font: { color: colour("muted"), family: getComputedStyle(document.body).fontFamily, size: 12 },
    width: $(id).clientWidth,
    height: $(id).clientHeight,
    xaxis: { ...axis, type: "date", tickformat: "%H:%M\n%-d %b", tickangle: 0, nticks: Math.floor($(id).clientWidth / 90) + 1, range: [local(start - margin), local(end + margin)], rangebreaks },
    yaxis: { ...axis, range: [low - room, high + room], tickformat: ",", visible: values.length > 0 },
    shapes,
    annotations,
  };
  Plotly.react(id, [trace, ...bandTraces(bands, now)], layout, { displayModeBar: false });
}
