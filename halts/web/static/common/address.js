// The page's address says what it shows: #name=IBM, #at=TIME for a past moment, or #replay=DAY. With none, it is live.
"use strict";

const address = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
const modeOf = ({ replay, at }) => (isReport || replay !== undefined ? "replay" : at ? "past" : "live");
const hashOf = (values) => "#" + query(values).replaceAll("%3A", ":");

function go(values) {
  location.hash = hashOf(values);
}

// Rows that hold links are rebuilt when this key changes.
const linkKey = () => (modeOf(address()) === "replay" ? null : (address().at ?? ""));

// A link to a subject's own page, at the moment that is shown. A replay has no such pages.
function nameLink(subject, words = subject) {
  return linkKey() === null ? words : Object.assign(element("a", words), { href: hashOf({ name: subject, at: address().at }) });
}
