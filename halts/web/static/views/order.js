// "Would this order pass?" The server's `check` answers, and goes on answering as the market changes.
"use strict";

const loadOrder = decisionLoaders();
let askedOrder = null;

function showOrder(state) {
  const { data, error } = askedOrder ? asked(loadOrder, state, askedOrder) : {};
  show("order-answer", [data?.decision, error, state.mode], () => {
    if (!data) return error && element("p.trouble", `No answer. ${sentence(error)}`);
    const { decision } = data;
    const [look, words] = VERDICTS[decision.verdict];
    const yes = state.mode === "past" ? "Yes, at that moment" : "Yes";
    const headline = decision.verdict === "yes" ? yes : look === "unknown" ? "Unknown: do not trade" : `No: ${words.toLowerCase()}`;
    return [element(`p.chip.${look}`, headline, estimateMark(decision.estimated)), element("p", inZone(decision.text, state.now)), element("p.empty", uncheckedText(decision))];
  });
}

$("order").oninput = () => {
  askedOrder = null;
  $("order").elements.price.disabled = $("order").elements.market.checked;
  render();
};
$("order").onsubmit = (event) => {
  event.preventDefault();
  const { price: limit = "", bid, ...others } = Object.fromEntries(new FormData($("order")));
  askedOrder = { ...others, price: typedPrice(limit), bid: typedPrice(bid) };
  render();
};

function resetOrder() {
  $("order").reset();
  $("order").elements.price.disabled = false;
  askedOrder = null;
}
