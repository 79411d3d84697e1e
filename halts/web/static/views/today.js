// The live day's timeline and prices. They come from the service's history, so a reload or a restart loses nothing.
"use strict";

const SILENCE_MS = 30000;
const MAX_LATEST = 1000;
const latest = { prices: {}, key: null, states: null, changedAt: 0 };
const loadDay = loader({ gapMs: 250, refreshMs: 30000 });

// History keeps one price in 5 s and is fetched seldom, so the frames supply the end of each chart.
function keepLatestPrices(view) {
  const key = `${live.connections} ${view.date}`;
  if (latest.key !== key) Object.assign(latest, { key, prices: {} });
  for (const [symbol, last] of Object.entries(view.prices ?? {})) {
    const points = (latest.prices[symbol] ??= []);
    if (points.at(-1)?.[0] === ms(last.time)) points.pop();
    if (!(points.at(-1)?.[0] > ms(last.time))) points.push([ms(last.time), Number(last.price)]);
    if (points.length > MAX_LATEST) points.shift();
  }
}

function joined(kept, newest) {
  const keptUntil = kept.findLast((point) => point[1])?.[0] ?? 0;
  const points = [...kept];
  for (const point of newest.filter(([time]) => time >= keptUntil)) {
    if (point[0] - points.at(-1)?.[0] > SILENCE_MS && live.frame.heartbeat.clock === "wall") points.push([point[0] - 1, null]);
    if (point[0] === points.at(-1)?.[0]) points.pop();
    points.push(point);
  }
  return points;
}

function today(venues, view) {
  const states = JSON.stringify(Object.values(venues).map((status) => [status.seq, status.state]));
  if (states !== latest.states) Object.assign(latest, { states, changedAt: performance.now() });
  // A silent index changes states without a record to wait for, so history is fetched again shortly after each change.
  const { data, error } = loadDay(`api/day?${live.connections}-${view.date}`, states + (performance.now() - latest.changedAt > 1500));
  const symbols = Object.keys({ ...data?.prices, ...latest.prices });
  return {
    timeline: data?.timeline ?? [],
    prices: Object.fromEntries(symbols.map((symbol) => [symbol, joined(data?.prices[symbol] ?? [], latest.prices[symbol] ?? [])])),
    noHistory: data ? null : error ? "Not known, because history cannot be read." : "Loading.",
    notice: error && `The day's timeline, earlier prices and past halts cannot be shown: ${error}.`,
  };
}
