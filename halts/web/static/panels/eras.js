// A replay's list of halts. When two eras are compared, each has a column with its venues' states and its halts.
"use strict";

function showEras(state) {
  $("eras").hidden = !player.replay;
  $("other-era").hidden = !player.other;
  if (!player.replay) return;
  showEra("era", player.replay, $("rules"), state);
  if (player.other) showEra("other-era", player.other, $("compare"), state);
}

function showEra(id, replay, rules, state) {
  const name = isReport ? "" : ` · Rules: ${rules.selectedOptions[0].text}`;
  showText(`${id}-title`, `${count(replay.halts.length)} halt${replay.halts.length === 1 ? "" : "s"} in this replay${name}`);
  const changedAt = player.other && latestChange(replay, state.now);
  show(`${id}-states`, [changedAt, name, replay.title], () => {
    if (!player.other) return null;
    const { venues } = snapshotAt(replay, changedAt);
    return marketsIn({ venues }).map((subject) => element("li", element("b", subject), chipOf(venues[subject])));
  });
  // The list is in order of time, except that the markets' halts come before those of single stocks.
  replay.listed ??= replay.halts.toSorted((a, b) => isSecurity(a.subject) - isSecurity(b.subject)).reverse();
  showRows(`${id}-halts`, replay.listed, state, "Nothing was halted.", (halt) => {
    const row = rowOf({ ...halt, time: halt.start }, state, halt.subject, null, haltText(halt, replay.end));
    const jump = button(".small", "Show", () => stepTo(ms(halt.start)));
    jump.ariaLabel = `Show the halt of ${halt.subject} at ${local(halt.start).slice(0, 19)}`;
    row.append(jump);
    return row;
  });
}
