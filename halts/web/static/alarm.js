// The sound and the browser's notification, which the operator turns on. The browser remembers the choice.
"use strict";

const alarm = { audio: null, quietUntil: 0 };
const isAlarmOn = () => Boolean(alarm.audio);

function beep() {
  const { audio } = alarm;
  // A blocked sound would play late, and sounds that overlap would only be louder.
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
    if (Notification.permission === "granted") new Notification(title, { body }).onclick = () => (focus(), setMode("live"));
  } catch {
    // Phones' browsers do not let a page make notifications.
  }
}

function setAlarm(on) {
  alarm.audio?.close();
  Object.assign(alarm, { audio: on ? new AudioContext() : null, quietUntil: 0 });
  localStorage.setItem("alarm", on ? "on" : "off");
}

// The button says what will really happen: after a reload, a browser plays nothing until the page is clicked.
function showAlarm() {
  const allowed = window.Notification?.permission === "granted";
  const words = !isAlarmOn() ? "Alarm is off" : alarm.audio.state !== "running" ? "Click to allow sound" : allowed ? "Alarm is on" : "Alarm: sound only";
  show("alarm", words, () => words);
  $("alarm").classList.toggle("trouble", alarm.audio?.state !== "running");
}

function startAlarm() {
  setAlarm(localStorage.getItem("alarm") === "on");
  document.onclick = () => alarm.audio?.resume();
  $("alarm").onclick = async () => {
    setAlarm(alarm.audio?.state !== "running");
    if (!isAlarmOn()) return;
    window.Notification?.requestPermission();
    await alarm.audio.resume();
    beep(); // So that the operator can set the volume.
  };
}
