// A past moment: what subscribers were told then, from the service's history.
"use strict";

const loadMoment = loader();

function pastState(at) {
  const { data, error } = loadMoment(`api/moment?${query({ at })}`);
  if (!data) {
    const banner = error && `That moment cannot be shown: ${error}.`;
    return { ...emptyState("past"), venues: {}, lost: true, banner, frame: error ? "The past: not the live market" : "Loading a past moment" };
  }
  const now = ms(data.time);
  const frame = `The past, not the live market: what subscribers were told on ${fullDate(now)} at ${clock(now)} ${zoneName()}`;
  return { ...emptyState("past"), ...data, now, frame, timed: true, [data.lost ? "banner" : "notice"]: data.note };
}

$("when").onsubmit = async (event) => {
  event.preventDefault();
  const text = $("at").value.trim();
  const { data, error } = await fetchJson(`api/time?${query({ text, zone: $("zone").value })}`);
  $("find-error").textContent = error ? sentence(error) : "";
  if (data) go({ name: address().name, at: data });
};
