// Turns the operator's form into an event, and an event into a sentence.
"use strict";

// With `minutes`, a halt's end is given by its length, because the end is fixed only when the halt is confirmed.
function describeAction(event, minutes) {
  const when = (time) => moment(time, event.time);
  switch (event.type) {
    case "halt":
      if (minutes) return `Halt ${event.subject} for ${minutes} min from when you confirm, until about ${when(event.until)}.`;
      return `Halt ${event.subject} until ${event.until ? when(event.until) : "it is resumed"}.`;
    case "resume":
      return `Resume ${event.subject}${event.override ? ", overriding any circuit-breaker halt" : ""}.`;
    case "reopened":
      return `Report that ${Number((event.weight * 100).toFixed(4))}% of the stocks trade again.`;
    case "reference":
      return `Set the reference of ${event.symbol} to ${price(event.price)}${event.date ? " for " + event.date : ""}${event.force ? ", by force" : ""}.`;
    case "breaker":
      return `Enter a level ${event.level} halt that ${event.began ? "began at " + when(event.began) : "begins now"} and ends ${event.until ? "at " + when(event.until) : "by the rule"}.`;
    case "void":
      return `Void level ${event.level} and any deeper one.`;
    case "watch":
      return event.stale_after_s ? `Call ${event.symbol} stale after ${event.stale_after_s} s.` : `Stop watching ${event.symbol}.`;
    case "short_restriction":
      return `${event.on ? "Restrict" : "Lift the restriction on"} short sales of ${event.subject}.`;
    case "restrict_exercise":
    case "allow_exercise":
      return `${event.type === "restrict_exercise" ? "Restrict" : "Allow"} exercise of ${event.underlying} options.`;
    default:
      return `Send a ${event.type} event for ${event.subject ?? event.symbol}.`;
  }
}

// The event that the form's `values` stand for at the time `now`. Times of day are on the date of `reviewedAt`.
function eventOf({ id, values, reviewedAt }, now) {
  const { token, minutes, percent, override, force, level, began, ends, seconds, ...given } = values;
  const todayAt = (time) => new Date(fromLocal(`${local(reviewedAt).slice(0, 10)}T${time}`)).toISOString();
  const event = { time: new Date(now).toISOString(), id };
  for (const [name, value] of Object.entries(given)) if (value.trim()) event[name] = value.trim();
  event.by ??= given.by; // A blank name goes to the service, which refuses it, so that no action escapes the audit trail.
  if (event.price) event.price = typedPrice(event.price);
  if (minutes) event.until = new Date(now + minutes * 6e4).toISOString();
  if (percent) event.weight = percent / 100;
  if (override) event.override = true;
  if (force) event.force = true;
  if (level) event.level = Number(level);
  if (began) event.began = todayAt(began);
  if (ends) event.until = todayAt(ends);
  if (event.type === "watch") event.stale_after_s = Number(seconds) || null;
  if (event.type === "short_restriction") event.on = false;
  return event;
}

const FIELD_NAMES = { by: "Your name", reason: "Why", weight: "Percent trading", stale_after_s: "Stale after", until: "The end", date: "Trade date" };

// The server's refusals speak of lines of JSON. This words them for the form.
function inFormWords(cause, now) {
  const text = cause
    .replace(/^(the service (rejected 1 of 1|would reject this): |line \d+: )+/, "")
    .replace(/^(\w+): /, (_, field) => `${FIELD_NAMES[field] ?? field}: `)
    .replace(/send it with force=true/, "tick “Force it”")
    .replace(/(send it with |with )?override=true/, "tick “Override”")
    .replace(/\d{4}-\d\d-\d\dT[\d:.]+Z/g, (time) => (ms(time) ? moment(time, now) : time));
  return sentence(inZone(text, now));
}
