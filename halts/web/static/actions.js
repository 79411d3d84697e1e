// Operator actions: fill in, review, confirm. The token stays in the form, and is never stored.
"use strict";

const fields = $("action").elements;
let reviewed = null;

function describeAction(event) {
  switch (event.type) {
    case "halt":
      return `Halt ${event.subject} until ${event.until ? clock(event.until) : "it is resumed"}.`;
    case "resume":
      return `Resume ${event.subject}${event.override ? ", overriding any circuit-breaker halt" : ""}.`;
    case "reopened":
      return `Report that ${Number((event.weight * 100).toFixed(4))}% of the stocks trade again.`;
    case "reference":
      return `Set the reference of ${event.symbol} to ${event.price}${event.date ? " for " + event.date : ""}.`;
    case "breaker":
      return `Enter a level ${event.level} halt${event.began ? " that began at " + clock(event.began) : ""}.`;
    case "void":
      return `Void level ${event.level} and any deeper one.`;
    case "watch":
      return event.stale_after_s ? `Call ${event.symbol} stale after ${event.stale_after_s} s.` : `Stop watching ${event.symbol}.`;
    default:
      return `${event.type === "restrict_exercise" ? "Restrict" : "Allow"} exercise of ${event.underlying} options.`;
  }
}

// Converts a time of day in the selected zone, on the date of `now`, to an ISO timestamp.
function todayAt(timeOfDay, now) {
  const offset = Date.parse(local(now) + "Z") - now;
  return new Date(Date.parse(`${local(now).slice(0, 10)}T${timeOfDay}Z`) - offset).toISOString();
}

// Builds the event from the form. The service ignores a repeated id, so confirming again after a lost reply is safe.
function eventOfForm(now) {
  const { token, minutes, percent, override, force, level, began, ends, seconds, ...given } = Object.fromEntries(new FormData($("action")));
  const event = { time: new Date(now).toISOString(), id: `dashboard-${crypto.getRandomValues(new Uint32Array(2)).join("-")}` };
  for (const [name, value] of Object.entries(given)) if (value.trim()) event[name] = value.trim();
  event.by ??= given.by; // A blank name goes to the service, which refuses it, so that no action escapes the audit trail.
  if (minutes) event.until = new Date(now + minutes * 6e4).toISOString();
  if (percent) event.weight = percent / 100;
  if (override) event.override = true;
  if (force) event.force = true;
  if (level) event.level = Number(level);
  if (began) event.began = todayAt(began, now);
  if (ends) event.until = todayAt(ends, now);
  if (event.type === "watch") event.stale_after_s = Number(seconds) || null;
  return event;
}

// Shows the confirmation step for `event`, or the editable form if `event` is null.
function review(event, effect) {
  reviewed = event;
  $("action-fields").hidden = Boolean(event);
  $("summary").hidden = !event;
  if (event) $("summary").replaceChildren(element("b", describeAction(event)), element("span.effect", effect), `By ${event.by}, because: ${event.reason}`, element("small", "Every subscriber acts on this at once."));
  $("submit").textContent = event ? "Confirm" : "Review";
  $("cancel").textContent = event ? "Back" : "Cancel";
  $("action-error").textContent = "";
  for (const label of $("action").querySelectorAll("[data-for]")) {
    label.hidden = label.control.disabled = !label.dataset.for.split(" ").includes(fields.type.value);
  }
}

// Posts the event and returns the reply's body. On failure, shows the error in the dialog and returns null.
async function post(path, event, noReplyMessage) {
  $("submit").disabled = true;
  try {
    const headers = { Authorization: `Bearer ${fields.token.value}` };
    const response = await fetch(path, { method: "POST", headers, body: JSON.stringify(event) });
    if (response.ok) return await response.json();
    // An unavailable preview must not block the action, so the operator goes on to the confirmation step.
    if (response.status === 503 && !reviewed) return { effect: `No preview: ${await causeOf(response)}` };
    $("action-error").textContent = await causeOf(response);
  } catch {
    $("action-error").textContent = noReplyMessage;
  } finally {
    $("submit").disabled = false;
  }
  return null;
}

async function previewAction(event) {
  const reply = await post("api/preview", event, "There was no reply. Nothing has been sent.");
  if (reply) review(event, reply.effect);
}

async function confirmAction() {
  const reply = await post("api/events?explain=true", reviewed, "There was no reply, so it may or may not have been applied. It is safe to confirm again.");
  if (!reply) return;
  $("dialog").close();
  $("outcome").firstChild.textContent = reply.effects?.join(" ") ?? "Applied.";
  $("outcome").hidden = false;
}

// Only the operator's name and token carry over, since a date or an override left from the last action would do harm.
function openAction(values) {
  const kept = { by: fields.by.value, token: fields.token.value };
  $("action").reset();
  for (const [name, value] of Object.entries({ ...kept, ...values })) fields[name].value = value;
  review(null);
  $("dialog").showModal();
}

function actionButton(words, values) {
  const button = element("button.live.small", words);
  button.onclick = () => openAction(values);
  return button;
}

$("dismiss").onclick = () => ($("outcome").hidden = true);
$("act").onclick = () => openAction({});
fields.type.onchange = () => review(null);
$("cancel").onclick = () => (reviewed ? review(null) : $("dialog").close());
$("action").onsubmit = (event) => {
  event.preventDefault();
  const state = liveState();
  if (reviewed) confirmAction();
  else if (state.lost) $("action-error").textContent = "The service's time is not known, so nothing can be sent.";
  else previewAction(eventOfForm(state.now));
};
