// Helpers that build elements and format prices.
// The page's scripts share one global scope and are not modules, so that an HTML report can inline them.
"use strict";

const VENUES = ["NYSE", "CME", "CBOT", "CBOE"];
const isSecurity = (subject) => /^(STOCK|CBOE):/.test(subject);
// The four venues, then each further futures contract that has a status.
const marketsIn = (state) => [...new Set([...VENUES, ...Object.keys(state.venues).filter((name) => !isSecurity(name))])];
const $ = (id) => document.getElementById(id);
const isReport = Boolean($("replay-data"));

// Builds an element from "tag.class". String children become text nodes, so users' text is never parsed as HTML.
function element(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const node = document.createElement(tag || "div");
  node.classList.add(...classes);
  node.append(...children.flat().filter((child) => child || child === 0));
  return node;
}

// show() rebuilds an element only when `inputs` or the zone changes, which preserves selections and scroll positions.
const shown = new Map();
const controlKey = (node) => node.dataset.key ?? node.ariaLabel ?? node.textContent;
function show(id, inputs, build) {
  const key = JSON.stringify([inputs, $("zone").value]);
  if (shown.get(id) !== key) {
    shown.set(id, key);
    // A keyboard user's focus goes to the control that replaces the focused one.
    const focused = $(id).contains(document.activeElement) && controlKey(document.activeElement);
    $(id).replaceChildren(...[build()].flat().filter(Boolean));
    if (focused) [...$(id).querySelectorAll("a, button")].find((node) => controlKey(node) === focused)?.focus({ preventScroll: true });
  }
}

const showText = (id, text) => show(id, text, () => text);

const price = (value) => Number(value).toLocaleString("en-US", { minimumFractionDigits: 2, maximumFractionDigits: 4 });
const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

const MARKS = { open: "●", halted: "■", closed: "○", unknown: "?" };
const REASONS = {
  circuit_breaker: "Circuit breaker",
  limit: "Price limit",
  awaiting_reopen: "Waiting for the stocks to reopen",
  discretionary: "Discretionary halt",
  regulatory: "Regulatory halt",
  no_reference: "No reference price",
  no_rule: "No rule on record",
  no_heartbeat: "No word from the service",
  stale_feed: "The index feed has stopped",
};
const HALT_KINDS = {
  market_wide: "Market-wide", limit: "Price limit", luld: "Volatility pause", news: "News", regulatory: "Regulatory",
  operational: "Operational", delisted: "Delisted", other: "Other",
};

const count = (number) => number.toLocaleString("en-US");
const estimateMark = (isEstimated) => isEstimated && element("span.estimate", "Estimated");

// Drops the thousands' separators of a price typed as "2,972.37" or "2 972.37". The server judges any other text.
const typedPrice = (text) => (/^[1-9]\d{0,2}([,\s]\d{3})+(\.\d+)?$/.test(text.trim()) ? text.replace(/[,\s]/g, "") : text.trim());

function button(selector, words, onclick) {
  return Object.assign(element("button" + selector, words), { type: "button", onclick });
}

// A row of buttons, of which one is pressed. Each choice is [value, label].
function switchOf(choices, chosen, choose) {
  return choices.map(([value, label]) => {
    const node = button("", label, () => (choose(value), render()));
    node.ariaPressed = String(value === chosen);
    node.dataset.key = value;
    return node;
  });
}
