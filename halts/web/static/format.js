// Elements, times and prices. These are plain scripts, not modules, so that a report can hold them inline.
"use strict";

const VENUES = ["NYSE", "CME", "CBOT", "CBOE"];
const isSecurity = (subject) => /^(STOCK|CBOE):/.test(subject);
// The four venues, then each contract that has a record.
const marketsIn = (state) => [...new Set([...VENUES, ...Object.keys(state.venues).filter((name) => !isSecurity(name))])];
const $ = (id) => document.getElementById(id);

// Strings become text nodes, so nothing that a user wrote is ever read as markup.
function element(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const node = document.createElement(tag || "div");
  node.classList.add(...classes);
  node.append(...children.flat().filter((child) => child || child === 0));
  return node;
}

// Rebuilding only on a change keeps selections and scroll positions.
const shown = new Map();
function show(id, facts, build) {
  const key = JSON.stringify([facts, $("zone").value]);
  if (shown.get(id) !== key) {
    shown.set(id, key);
    $(id).replaceChildren(...[build()].flat().filter(Boolean));
  }
}

const ms = (time) => (typeof time === "number" ? time : Date.parse(time.replace(/(\.\d{3})\d+/, "$1")));

// The chosen zone's clock reading, as "2020-03-09T09:34:13.000".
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

// A moment found in a bar is never given to the second.
function moment(time, now, inexact) {
  const date = sameDay(time, now) ? "" : day(time, { day: "numeric", month: "short" }) + " ";
  return date + (inexact ? "~" + clock(time).slice(0, 5) : clock(time));
}

// It has units, because "15:00" reads as a time of day.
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
