// The alarm: a sound and a desktop notification. The operator turns it on, and localStorage keeps the choice.
"use strict";

const alarm = { audio: null, quietUntil: 0 };
const seen = { ids: null, outage: null, stale: null };
const isAlarmOn = () => Boolean(alarm.audio);

function beep() {
  const { audio } = alarm;
  // Skip the beep if the browser is blocking audio (it would play late), or if another beep is still playing.
  if (audio.state !== "running" || audio.currentTime < alarm.quietUntil) return;
  const tone = new OscillatorNode(audio, { type: "triangle" });
  [880, 660, 880, 660].forEach((pitch, index) => tone.frequency.setValueAtTime(pitch, audio.currentTime + index * 0.2));
  tone.connect(new GainNode(audio, { gain: 0.4 })).connect(audio.destination);
  tone.start();
  tone.stop((alarm.quietUntil = audio.currentTime + 0.8));
}

function raiseAlarm(title, body) {
  if (!isAlarmOn()) return;
  beep();
  try {
    if (Notification.permission === "granted") new Notification(title, { body }).onclick = () => (focus(), go({}));
  } catch {
    // Mobile browsers throw on `new Notification`, so they get only the sound.
  }
}

// An outage or a stale feed sounds the alarm directly, because the service's alert would come late or never.
function alarmOnNews({ outage, expected, venues, view, alerts: recent }) {
  if (outage && !seen.outage && !expected) raiseAlarm("Halts: every state is unknown", outage);
  seen.outage = outage;
  if (outage || !recent) return;
  const stale = staleFeeds(venues);
  for (const feed of stale) if (seen.stale?.includes(feed) === false) raiseAlarm(`${feed}: Stale feed`, stoppedText([feed]));
  seen.stale = stale;
  const alerts = new Map([...(view.alerts ?? []), ...recent].map((alert) => [alert.id, alert]));
  // Alerts that existed when the page loaded raise no alarm.
  seen.ids ??= new Set(alerts.keys());
  const unseen = [...alerts.values()].filter((alert) => !seen.ids.has(alert.id) && !alert.restart);
  if (!unseen.length) return;
  for (const alert of unseen) seen.ids.add(alert.id);
  // Alerts that arrive together share one notification. Its title prefers a venue to a stock, and a start to an end.
  unseen.sort((a, b) => isSecurity(a.subject) - isSecurity(b.subject) || isEnd(a) - isEnd(b));
  raiseAlarm(`${unseen[0].subject}: ${kindOf(unseen[0])}${unseen[1] ? ", and more" : ""}`, unseen.map((alert) => inZone(alert.text, alert.time)).join("\n"));
}

function setAlarm(on) {
  alarm.audio?.close();
  Object.assign(alarm, { audio: on ? new AudioContext() : null, quietUntil: 0 });
  localStorage.setItem("alarm", on ? "on" : "off");
}

// Labels the button with the alarm's real state. After a reload, browsers block sound until the page is clicked.
function showAlarm() {
  const allowed = window.Notification?.permission === "granted";
  const words = !isAlarmOn() ? "Alarm is off" : alarm.audio.state !== "running" ? "Click to allow sound" : allowed ? "Alarm is on" : "Alarm: sound only";
  showText("alarm", words);
  $("alarm").classList.toggle("trouble", alarm.audio?.state !== "running");
}

function startAlarm() {
  setAlarm(localStorage.getItem("alarm") === "on");
  document.onclick = document.onkeydown = () => void alarm.audio?.resume();
  $("alarm").onclick = async () => {
    setAlarm(alarm.audio?.state !== "running");
    if (!isAlarmOn()) return;
    window.Notification?.requestPermission();
    await alarm.audio.resume();
    beep(); // A test beep lets the operator set the volume.
  };
}
