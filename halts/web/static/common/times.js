// Reads and formats times, in the zone that the user has chosen.
"use strict";

const ms = (time) => (typeof time === "number" ? time : Date.parse(time.replace(/(\.\d{3})\d+/, "$1")));

// local() formats a time in the selected zone, as "2020-03-09T09:34:13.000". Zone offsets are cached by the hour.
const offsets = new Map();
function local(time, zone = $("zone").value) {
  const hour = Math.floor(ms(time) / 3.6e6) * 3.6e6;
  const key = zone + hour;
  if (!offsets.has(key)) {
    const reading = new Date(hour).toLocaleString("sv-SE", { timeZone: zone });
    offsets.set(key, Date.parse(reading.replace(" ", "T") + "Z") - hour);
  }
  return new Date(ms(time) + offsets.get(key)).toISOString().slice(0, 23);
}

const clock = (time) => local(time).slice(11, 19);
const day = (time, options) => new Date(local(time) + "Z").toLocaleDateString("en-GB", { timeZone: "UTC", ...options });
const sameDay = (a, b) => local(a).slice(0, 10) === local(b).slice(0, 10);

// Formats a time, with its date if that is not today. A time inferred from a price bar is inexact, and shows as "~09:30".
function moment(time, now, inexact) {
  const year = local(time).slice(0, 4) === local(now).slice(0, 4) ? undefined : "numeric";
  const date = sameDay(time, now) ? "" : day(time, { day: "numeric", month: "short", year }) + " ";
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

const fullDate = (time) => day(time, { weekday: "short", day: "numeric", month: "short", year: "numeric" });
const zoneName = () => $("zone").selectedOptions[0].text;
// Formats a trade date such as "2020-03-09", which belongs to no zone.
const tradeDate = (date) => new Date(date).toLocaleDateString("en-GB", { timeZone: "UTC", weekday: "short", day: "numeric", month: "short" });

// The inverse of local(). The second pass corrects the offset on a day when the clocks change.
function fromLocal(reading, zone) {
  const asUtc = Date.parse(reading + "Z");
  const offsetAt = (time) => Date.parse(local(time, zone) + "Z") - time;
  return asUtc - offsetAt(asUtc - offsetAt(asUtc));
}

// The service writes its sentences in New York time. This rewrites their times in the chosen zone.
function inZone(text, now) {
  const times = /(?:(\d{4}-\d\d-\d\d) )?(\d\d:\d\d(?::\d\d)?) New York time(?: on (\d{4}-\d\d-\d\d))?/g;
  return text.replace(times, (whole, before, time, after) => {
    const instant = fromLocalOrNull(`${before ?? after ?? local(now, NEW_YORK).slice(0, 10)}T${time}`, NEW_YORK);
    if (instant === null) return whole;
    const date = local(instant).slice(0, 10);
    return `${before ? date + " " : ""}${clock(instant).slice(0, time.length)} ${zoneName()}${after ? " on " + date : ""}`;
  });
}

const NEW_YORK = "America/New_York";
const fromLocalOrNull = (reading, zone) => (Date.parse(reading + "Z") > 0 ? fromLocal(reading, zone) : null);
