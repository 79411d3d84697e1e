// The page of one stock, class or contract. The server reads the name and makes the decision.
"use strict";

const VERDICTS = {
  yes: ["open", "May trade"], halted: ["halted", "Halted"], closed: ["closed", "Closed"], unknown: ["unknown", "Unknown"],
  beyond_limit: ["halted", "Beyond the limit"], short_restricted: ["halted", "Short sale restricted"], locked: ["halted", "Locked at the limit"],
};
const UNCHECKED = { band: "the price limits", short_restriction: "the short-sale restriction", halts: "halts, which no source covers", listing: "whether it is listed" };
const decisionLoaders = () => ({ live: loader({ gapMs: 100, refreshMs: 500, trustMs: 3000 }), past: loader() });
const loadDecision = decisionLoaders();
const loadStory = { live: loader({ gapMs: 1000, refreshMs: 15000 }), past: loader() };

// Asks the service about the name in the page's address. A live reply is refreshed, and is withdrawn if refreshing fails.
function asked(loaders, state, order = {}) {
  const { name, at } = address();
  if (state.lost && !at) return { error: "the service cannot be heard" };
  return loaders[state.mode](`api/name?${query({ name, at, ...order })}`, at ?? live.frame.version);
}

const uncheckedText = ({ unchecked }) => unchecked.length > 0 && `Not checked: ${unchecked.map((each) => UNCHECKED[each]).join("; ")}.`;

function nameFacts({ decision, status, limits, restriction, restricted_through: through }, now) {
  const { subject } = decision;
  const band = [limits.lower, limits.upper].map((limit) => (limit ? price(limit) : "none")).join(" – ");
  const hasBand = limits.lower || limits.upper;
  const lift = restriction?.on && restriction.estimated && actionButton("Lift", { type: "short_restriction", subject }, "the restriction");
  const shortSales = restriction?.on ? `Restricted through ${tradeDate(through)}` : restriction?.on === false ? "Not restricted" : "Not known";
  return [
    status.state === "halted" && ["Kind of halt", [HALT_KINDS[decision.kind], estimateMark(status.estimated)]],
    status.state === "halted" && ["Ends", decision.until ? moment(decision.until, now) : capital(ending(status, now)[1])],
    decision.by && ["Sent by", decision.by],
    decision.next_open && ["Next open", moment(decision.next_open, now)],
    (hasBand || limits.unchecked) && [restriction ? "Price band" : "Price limits", [hasBand ? band : "Not known", estimateMark(limits.estimated)]],
    limits.at_limit && ["At the limit", `Limit ${limits.at_limit}`],
    restriction && ["Short sales", [shortSales, estimateMark(restriction.estimated), lift]],
    isRestricted(status) && ["Exercise", "Restricted"],
    decision.rule && ["Rule", decision.rule],
  ].filter(Boolean);
}

function showName(state) {
  const { name, at } = address();
  const { data, error } = asked(loadDecision, state);
  const hasOwnHalt = data && state.glance?.halted.some((each) => each.seq === data.status.seq && each.state === "halted");
  show("decision", [name, data, error, hasOwnHalt, linkKey(), local(state.now).slice(0, 10)], () => {
    const { decision = { verdict: "unknown", subject: name, text: error ? sentence(error) : "Asking.", unchecked: [] }, others = [] } = data ?? {};
    const [look, words] = VERDICTS[decision.verdict];
    const { subject } = decision;
    return element(
      `article.tile.${look}`,
      element("h2", subject, others.length > 0 && element("span", "See also ", others.flatMap((other) => [nameLink(other), " "]))),
      element("p.state", element("span.mark", MARKS[look]), words.toUpperCase()),
      element("p.why", inZone(decision.text, state.now)),
      element("p.unchecked", uncheckedText(decision)),
      data && element("dl", nameFacts(data, state.now).map(([term, value]) => element("", element("dt", term), element("dd", value)))),
      hasOwnHalt && actionButton(data.status.estimated ? "End this estimated pause" : "Resume", { type: "resume", subject }),
    );
  });
  showOrder(state);
  $("name-details").hidden = !data;
  if (!data) return null;
  const version = JSON.stringify([data.status.seq, data.limits]);
  const story = loadStory[state.mode](`api/story?${query({ name, at })}`, version);
  showStory(state, data.status.subject, story);
  return data.decision;
}

function showStory(state, subject, { data, error }) {
  const { halts = [], points = [], bands = [], since } = data ?? {};
  const missing = !data && (error ? `Not known: ${error}.` : "Loading.");
  const none = since ? `None in the history that was searched, which begins on ${tradeDate(since)}.` : "No history is kept.";
  showRows("past-halts", halts, state, missing || none, ({ halt, estimated, began }) =>
    rowOf({ time: began ?? halt.start }, state, halt.subject, estimateMark(estimated), haltText({ ...halt, start: began ?? halt.start }, state.now)),
  );
  $("name-chart").hidden = isSecurity(subject) && !points.length && !bands.length;
  if (!isSecurity(subject)) return drawMarket("name-chart", state, subject);
  const own = halts.map(({ halt }) => ({ start: ms(halt.start), end: Math.min(halt.end ? ms(halt.end) : Infinity, state.now) }));
  const spans = [...own, ...haltSpans(state.timeline, subject.startsWith("STOCK:") ? "NYSE" : "CBOE", state.now)];
  const key = [
    points.length ? `Blue: the ${subject.startsWith("STOCK:") ? "" : "stock's "}price, once a minute.` : "No prices are kept for this day.",
    ...bandKey(bands),
    spans.length > 0 && points.length + bands.length > 0 && "Red: a halt or a pause.",
  ];
  showText("name-chart-key", missing || key.filter(Boolean).join(" "));
  drawIfChanged("name-chart", [state.mode + subject, points.length, bands.length, spans.length, Math.floor(state.now / 1000)], () => ({ points, bands, spans, lines: [], now: state.now }));
}

$("find").onsubmit = (event) => {
  event.preventDefault();
  go({ name: $("name").value.trim(), at: address().at });
};
