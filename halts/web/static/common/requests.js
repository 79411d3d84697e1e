// Fetches JSON from the dashboard's server.
"use strict";

const REQUEST_TIMEOUT_MS = 30000;

const query = (values) => new URLSearchParams(Object.entries(values).filter(([, value]) => value)).toString();

async function causeOf(response) {
  const detail = (await response.json().catch(() => ({}))).detail;
  return typeof detail === "string" ? detail : `the request failed (${response.status})`;
}

const sentence = (cause) => capital(cause).replace(/\.?$/, ".");

// Returns { data, tag } or { error }. `known` is an earlier reply, which is returned unparsed if the ETag is unchanged.
async function fetchJson(path, request = {}, known = {}) {
  try {
    const response = await fetch(path, { signal: AbortSignal.timeout(REQUEST_TIMEOUT_MS), ...request });
    if (!response.ok) return { error: await causeOf(response) };
    const tag = response.headers.get("ETag");
    return tag && tag === known.tag ? known : { data: await response.json(), tag };
  } catch {
    return { error: "the server cannot be reached" };
  }
}

// Makes a function that returns the latest reply from a path, and that fetches the next reply in the background.
// A new path drops the old reply at once. A new `version` is fetched after `gapMs`, and any reply after `refreshMs`.
// A reply that was asked for more than `trustMs` ago is withheld, so that an old answer is never shown as current.
function loader({ gapMs = 0, refreshMs = Infinity, trustMs = Infinity } = {}) {
  let slot = {};
  return (path, version) => {
    if (slot.path !== path) slot = { path, reply: {}, askedAt: -Infinity };
    const [own, now] = [slot, performance.now()];
    const waitMs = version !== own.version ? gapMs : own.reply.error ? Math.min(refreshMs, 3000) : refreshMs;
    if (path && !own.busy && now - own.askedAt >= waitMs) {
      Object.assign(own, { busy: true, version, askedAt: now });
      fetchJson(path, {}, own.reply).then((reply) => (Object.assign(own, { busy: false, reply, replyAskedAt: now }), render()));
    }
    return now - own.replyAskedAt > trustMs ? { error: "the server is slow to answer" } : own.reply;
  };
}
