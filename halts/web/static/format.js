// Helpers that build elements and format times and prices.
// The page's scripts share one global scope and are not modules, so that an HTML report can inline them.
"use strict";

const VENUES = ["NYSE", "CME", "CBOT", "CBOE"];
const isSecurity = (subject) => /^(STOCK|CBOE):/.test(subject);
// The four venues, then each further futures contract that has a status.
const marketsIn = (state) => [...new Set([...VENUES, ...Object.keys(state.venues).filter((name) => !isSecurity(name))])];
const $ = (id) => document.getElementById(id);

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
function show(id, inputs, build) {
  const key = JSON.stringify([inputs, $("zone").value]);
  if (shown.get(id) !== key) {
    shown.set(id, key);
    $(id).replaceChildren(...[build()].flat().filter(Boolean));
  }
}

const ms = (time) => (typeof time === "number" ? time : Date.parse(time.replace(/(\.\d{3})\d+/, "$1")));

// local() formats a time in the selected zone, as "2020-03-09T09:34:13.000". Zone offsets are cached by the hour.
const offsets = new Map();
function local(time) {
  const hour = Math.floor(ms(time) / 3.6e6) * 3.6e6;
  const key = $("zone").value + hour;
  if (!offsets.has(key)) {
    const reading = new Date(hour).toLocaleString("sv-SE", { timeZone: $("zone").value });
    offsets.set(key, Date.parse(reading.replace(" ", "T") + "Z") - hour);
  }
  return new Date(ms(time) + offsets.get(key)).toISOString().slice(0, 23);
}

const clock = (time) => local(time).slice(11, 19);
const day = (time, options) => new Date(local(time) + "Z").toLocaleDateString("en-GB", { timeZone: "UTC", ...options });
const sameDay = (a, b) => local(a).slice(0, 10) === local(b).slice(0, 10);

// Formats a time, with its date if that is not today. A time inferred from a price bar is inexact, and shows as "~09:30".
function moment(time, now, inexact) {
  const date = sameDay(time, now) ? "" : day(time, { day: "numeric", month: "short" }) + " ";
  return date + (inexact ? "~" + clock(time).slice(0, 5) : clock(time));
}

// Formats a duration with units, because "15:00" would read as a time of day.
function duration(seconds) {
  const two = (number) => String(Math.floor(number)).padStart(2, "0");
  if (seconds >= 86400) return `${Math.floor(seconds / 86400)} d ${Math.floor((seconds % 86400) / 3600)} h`;
  if (seconds >= 3600) return `${Math.floor(seconds / 3600)} h ${two((seconds % 3600) / 60)} min`;
  return seconds >= 60 ? `${Math.floor(seconds / 60)} min ${two(seconds % 60)} s` : `${seconds} s`;
}

const countdown = (time, now) => duration(Math.max(0, Math.ceil((ms(time) - now) / 1000)));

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

async function causeOf(response) {
  const detail = (await response.json().catch(() => ({}))).detail;
  return capital(typeof detail === "string" ? detail : `the request failed (${response.status})`) + ".";
}
