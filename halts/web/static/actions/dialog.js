// Operator actions: fill in, review, confirm. The token stays in the form, and is never stored.
"use strict";

const fields = $("action").elements;
let reviewed = null;

// Shows the confirmation step for `action`, or the editable form if `action` is null.
function review(action, effect) {
  reviewed = action;
  $("action-fields").hidden = Boolean(action);
  $("summary").hidden = !action;
  if (action) {
    const event = eventOf(action, action.reviewedAt);
    $("summary").replaceChildren(
      element("b", describeAction(event, action.values.minutes)),
      element("span.effect", inZone(effect, action.reviewedAt)),
      `By ${event.by}, because: ${event.reason}`,
      element("small", `This was tried at ${clock(action.reviewedAt)}. Every subscriber acts on it as soon as you confirm.`),
    );
  }
  $("submit").textContent = action ? "Confirm" : "Review";
  $("cancel").textContent = action ? "Back" : "Cancel";
  $("action-error").textContent = "";
  for (const label of $("action").querySelectorAll("[data-for]")) {
    label.hidden = label.control.disabled = !label.dataset.for.split(" ").includes(fields.type.value);
  }
}

// While a request is under way the dialog cannot be left, because leaving would not stop the request.
function setBusy(busy) {
  $("submit").disabled = $("cancel").disabled = $("action-fields").disabled = busy;
  $("dialog").setAttribute("closedby", busy ? "none" : "closerequest");
  if (!busy) $("submit").focus();
}

// Posts the event and returns the reply's body. On failure, shows the error in the dialog and returns null.
async function post(path, event, noReplyMessage) {
  setBusy(true);
  try {
    const headers = { Authorization: `Bearer ${fields.token.value}` };
    const response = await fetch(path, { method: "POST", headers, body: JSON.stringify(event), signal: AbortSignal.timeout(REQUEST_TIMEOUT_MS) });
    if (response.ok) return await response.json();
    const cause = inFormWords(await causeOf(response), event.time);
    // An unavailable preview must not block the action, so the operator goes on to the confirmation step.
    if (response.status === 503 && !reviewed) return { effect: `No preview: ${cause}` };
    $("action-error").textContent = cause;
  } catch {
    $("action-error").textContent = noReplyMessage;
  } finally {
    setBusy(false);
  }
  return null;
}

// The service ignores a repeated id, so confirming again after a lost reply is safe.
async function previewAction(now) {
  const id = `dashboard-${crypto.getRandomValues(new Uint32Array(2)).join("-")}`;
  const action = { id, values: Object.fromEntries(new FormData($("action"))), reviewedAt: now };
  const reply = await post("api/preview", eventOf(action, now), "There was no reply. Nothing has been sent.");
  if (!reply) return;
  review(action, reply.effect);
  $("summary").focus(); // With the focus on Confirm, a held or repeated Enter would send the action unread.
}

async function confirmAction(now) {
  const event = eventOf(reviewed, now);
  if (event.until && ms(event.until) <= now && ms(event.until) > reviewed.reviewedAt) {
    $("action-error").textContent = "The halt's end has passed since the review, so nothing was sent. Go back and review it again.";
    return;
  }
  const reply = await post("api/events?explain=true", event, "There was no reply, so it may or may not have been applied. It is safe to confirm again.");
  if (!reply) return;
  $("dialog").close();
  $("outcome").hidden = false;
  $("outcome").firstChild.textContent = inZone(reply.effects?.join(" ") ?? "Applied.", now);
}

// Only the operator's name and token carry over, since a date or an override left from the last action would do harm.
function openAction(values) {
  const kept = { by: fields.by.value, token: fields.token.value, symbol: live.frame?.view.ladders?.NYSE?.symbol ?? "" };
  $("action").reset();
  for (const [name, value] of Object.entries({ ...kept, ...values })) fields[name].value = value;
  review(null);
  showText("action-context", liveState().context); // The dialog covers the header, which marks a drill.
  for (const node of $("action").querySelectorAll(".zone-name")) node.textContent = zoneName();
  $("outcome").hidden = true;
  $("dialog").showModal();
}

// `about` is added to the label for screen readers, since a list has many buttons with the same words.
function actionButton(words, values, about = "") {
  return Object.assign(button(".live.small", words, () => openAction(values)), { ariaLabel: `${words} ${about}`.trim() });
}

// Fills the forms' symbol and subject choices with those of the service's rulebook.
function showSymbols() {
  const symbols = live.frame?.view.symbols;
  if (!symbols) return;
  const options = (names) => names.map((name) => new Option(name));
  const subjects = [...VENUES, ...Object.keys(live.frame.heartbeat?.contracts ?? {})];
  if (!$("reference-symbol").length) $("reference-symbol").append(...options(symbols)), $("symbol-names").append(...options(symbols));
  show("subjects", subjects, () => options(subjects));
}

$("dismiss").onclick = () => ($("outcome").hidden = true);
$("act").onclick = () => openAction({});
$("submit").onclick = (event) => event.detail < 2; // The second half of a double click on Review must not confirm.
fields.type.onchange = () => review(null);
$("cancel").onclick = () => (reviewed ? review(null) : $("dialog").close());
$("dialog").addEventListener("cancel", (event) => $("cancel").disabled && event.preventDefault());
$("action").onsubmit = (event) => {
  event.preventDefault();
  const { lost, now } = liveState();
  if (lost) $("action-error").textContent = "The service's time is not known, so nothing can be sent.";
  else if (reviewed) confirmAction(now);
  else previewAction(now);
};
