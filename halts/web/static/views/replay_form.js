// Chooses what to replay: a bundled day or a file, how to read the file, and the rules of one or two eras.
"use strict";

const FIRST_DAY = "2020-03-09";
const UPLOAD = "file";
const chooser = { file: null, request: null, days: null };
const readingFields = () => [...$("file-options").elements];

// The server's messages name the command's flags, such as --date-order. The page has a field for each.
function withFieldNames(text) {
  if (isReport) return text;
  return text.replace(/`?--([a-z-]+)(?: PRICE)?`?/g, (flag, name) => {
    const field = $("chooser").elements[name.replaceAll("-", "_")];
    return field ? `“${field.labels[0].firstChild.textContent.trim()}”` : flag;
  });
}

// "SPX=2,972.37 ES=2 964" becomes "SPX=2972.37;ES=2964".
function typedCloses(text) {
  const closes = text.trim().replace(/\s*=\s*/g, "=").split(/(?<=\d)[\s,;]+(?=[A-Za-z^][^=]*=)/);
  return closes.map((close) => close.replace(/[^=]*$/, typedPrice)).join(";");
}

function requestReplay(rules, signal) {
  const { file } = chooser;
  const reading = Object.fromEntries(readingFields().map((field) => [field.name, field.value.trim()]));
  const source = file ? { ...reading, prior_close: typedCloses(reading.prior_close), name: file.name } : { day: $("day").value };
  return fetchJson(`api/replay?${query({ ...source, rules })}`, { method: "POST", body: file?.bytes, signal });
}

// `at` is the moment to show afterwards.
async function fetchReplay(at) {
  chooser.request?.abort();
  const { signal } = (chooser.request = new AbortController());
  Object.assign(player, { replay: null, other: null, playing: false, waiting: true, now: at });
  $("file-details").hidden = !chooser.file;
  $("file-name").textContent = chooser.file?.name ?? "";
  $("replay-error").textContent = "";
  rememberReplay();
  const eras = [$("rules").value, ...($("compare").value ? [$("compare").value.replace("own", "")] : [])];
  const [first, second = {}] = await Promise.all(eras.map((rules) => requestReplay(rules, signal)));
  if (signal.aborted) return;
  player.waiting = false;
  if (first.data) loadReplay(first.data, second.data, at);
  const error = first.error ?? (second.error && `Under the rules to compare with: ${second.error}`);
  $("replay-error").textContent = error ? withFieldNames(error) : "";
  for (const field of readingFields()) field.ariaInvalid = String(Boolean(error?.includes(`--${field.name.replaceAll("_", "-")}`)));
  if (readingFields().some((field) => field.ariaInvalid === "true")) $("file-details").open = true;
  render();
}

// Writes the replay's day, rules and moment into the page's address. An uploaded file cannot be part of an address.
function rememberReplay() {
  if (isReport || modeOf(address()) !== "replay") return;
  const at = player.now && new Date(player.now).toISOString();
  history.replaceState(null, "", hashOf({ replay: chooser.file ? UPLOAD : $("day").value, rules: $("rules").value, compare: $("compare").value, at }));
}

async function openReplay({ replay, rules = "", compare = "", at }) {
  const { data: days = [], error } = await (chooser.days ??= fetchJson("api/days"));
  if (error) chooser.days = null;
  show("day", days, () => days.map(({ day, made_up }) => new Option(made_up ? `${day} (made up)` : day, day)));
  if (replay !== UPLOAD) chooser.file = null;
  $("day").value = replay || FIRST_DAY;
  for (const [id, value] of Object.entries({ rules, compare })) {
    if (![...$(id).options].some((option) => option.value === value)) $(id).add(new Option(value));
    $(id).value = value;
  }
  if (chooser.file || $("day").value) return fetchReplay(Date.parse(at));
  chooser.request?.abort();
  Object.assign(player, { replay: null, waiting: false });
  $("replay-error").textContent = error ? sentence(error) : replay === UPLOAD ? "Choose the file again." : `No bundled day is named ${replay}.`;
}

// The file's bytes are kept and the control is emptied, since a browser ignores the same file being chosen again.
async function takeFile(file) {
  chooser.file = { name: file.name, bytes: await file.arrayBuffer() };
  $("upload").value = "";
  $("day").selectedIndex = -1;
  for (const field of readingFields()) field.value = ""; // One file's prior close or zone would give the next wrong halts.
}

$("compare").append(...[...$("rules").options].map((option) => new Option(option.text, option.value || "own")));
$("chooser").onsubmit = (event) => event.preventDefault();
$("chooser").onchange = async ({ target }) => {
  if (target === $("upload") && !target.files.length) return;
  if (target === $("upload")) await takeFile(target.files[0]);
  if (target === $("day")) chooser.file = null;
  const isNewSource = target === $("upload") || target === $("day");
  if (isNewSource) resetChoices();
  if (chooser.file || $("day").value) fetchReplay(target === $("rules") || target === $("compare") ? player.now : undefined);
};
