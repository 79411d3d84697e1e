// Whether a venue is open, read straight from Redis. Run `npm install`, then `node is_open.mjs CME`.
import { createClient } from "redis";
const redis = await createClient({ url: process.env.HALTS_REDIS }).on("error", () => {}).connect();

export async function isOpen(venue) {
  const read = redis.multi().get("{halts}:heartbeat").hmGet("{halts}:status", [venue, "NYSE"]).exec();
  const slow = new Promise((resolve) => setTimeout(resolve, 500, []));
  const texts = await Promise.race([read, slow]).catch(() => []);
  const [beat, record, nyse] = texts.flat().map((text) => JSON.parse(text));
  if (!beat || !record || !nyse || beat.lag_s > 1) return false; // The heartbeat expires 2 s after the service dies.
  const indexIsSilent = beat.silent_s[nyse.index] > Math.max(5, beat.advised_s[nyse.index] ?? 0);
  return record.state === "open" && !indexIsSilent;
}

setInterval(async () => console.log((await isOpen(process.argv[2])) ? "open" : "do not trade"), 200);
