// Keeps the latest verdict for each name on a watchlist. Run `node watchlist.mjs CME STOCK:IBM` with Node.js 20 or later.
import { setTimeout as sleep } from "node:timers/promises";

const SILENCE_MS = 3000; // A live stream sends a heartbeat every second.
const names = process.argv.slice(2);
const url = new URL("api/verdicts", process.env.HALTS_URL ?? "http://127.0.0.1:8330/");
url.searchParams.set("subjects", names.join(","));

const verdicts = new Map();
let trustedUntil = 0;

// The clock is read on every call, so an old "yes" expires even if this program was too busy to notice the silence.
export const verdictOf = (name) => (performance.now() < trustedUntil && verdicts.get(name)) || "unknown";

async function follow() {
  const connection = new AbortController();
  const watchdog = setTimeout(() => connection.abort(new Error("the stream is silent")), SILENCE_MS);
  try {
    const response = await fetch(url, { signal: connection.signal });
    if (!response.ok) throw new Error(await response.text());
    let partial = "";
    for await (const text of response.body.pipeThrough(new TextDecoderStream())) {
      const lines = (partial + text).split("\n");
      partial = lines.pop();
      for (const line of lines.filter((each) => each.startsWith("data:"))) {
        const decision = JSON.parse(line.slice("data:".length));
        verdicts.set(decision.name, decision.verdict);
      }
      trustedUntil = performance.now() + SILENCE_MS;
      watchdog.refresh();
    }
  } finally {
    verdicts.clear();
    clearTimeout(watchdog);
    connection.abort();
  }
}

setInterval(() => console.log(names.map((name) => `${name}=${verdictOf(name)}`).join(" ")), 200);
while (true) {
  await follow().catch((error) => console.error(error.message));
  await sleep(500);
}
