// Small pieces that several parts of the page are made of.

import { set } from "./address.js";
import { element } from "./charts.js";

export const byId = (id) => document.getElementById(id);
export const count = (number) => number.toLocaleString("en");
export const percent = (share) => (share > 0 && share < 0.001 ? "<0.1%" : `${(100 * share).toFixed(1)}%`);
export const capitalised = (text) => text[0].toUpperCase() + text.slice(1).replace("_", "-");
export const figure = (text, tag = "td") => element(tag, { className: "figure" }, text);
export const bar = (value, max = 1) =>
  element("td", { className: "bar" }, element("progress", { value, max, ariaHidden: "true" }));

export function button(text, onclick, properties = {}) {
  return element("button", { type: "button", onclick, ...properties }, text);
}

/** Opens the dialog of one series. */
export function seriesLink(name, keys) {
  const leaf = JSON.stringify(keys);
  return button(name, () => set("leaf", leaf), { className: "link", "data-id": leaf });
}

export const muted = (text) => element("p", { className: "muted" }, text);

/** The locks in force, each as its filter, periods, amount and note. */
export function lockTable(locks) {
  const cells = ([where, periods, size, note]) => [
    element("td", {}, element("code", {}, where)),
    element("td", {}, periods),
    figure(size),
    element("td", {}, note),
  ];
  const [series, periods, note] = ["Series", "Periods", "Note"].map((name) => element("th", {}, name));
  return table([series, periods, figure("Override", "th"), note], locks.map(cells));
}

/** `header` and each of `rows` are lists of cells. */
export function table(header, rows) {
  const line = (cells) => element("tr", {}, ...cells);
  return element("table", {}, element("thead", {}, line(header)), element("tbody", {}, ...rows.map(line)));
}

/** Replace the children of `holder`. The keyboard's focus passes to the new one with the same `data-id`. */
export function refill(holder, ...children) {
  const focused = holder.contains(document.activeElement) ? document.activeElement.dataset.id : undefined;
  holder.replaceChildren(...children);
  if (focused === undefined) return;
  const heir = [...holder.querySelectorAll("[data-id]")].find((child) => child.dataset.id === focused);
  (heir ?? holder.querySelector("[data-id]") ?? holder.closest("[tabindex]"))?.focus({ preventScroll: true });
}

export function showText(holder, text) {
  holder.textContent = text;
  holder.hidden = !text;
}

/** Show the `children` in place of a section's content or, given none, the content. */
export function showState(section, ...children) {
  const [state, content] = [".state", ".content"].map((part) => section.querySelector(`:scope > ${part}`));
  state.replaceChildren(...children);
  state.hidden = !children.length;
  content.hidden = !state.hidden;
}

export function showError(section, error, ...remedies) {
  const message = error.message
    .split("`")
    .map((text, place) => (place % 2 ? element("code", {}, text) : text));
  const alert = element(
    "div",
    { role: "alert" },
    element("h3", {}, "This cannot be shown"),
    element("p", {}, ...message),
  );
  showState(section, alert, element("div", { className: "row" }, ...remedies));
}

export function showTiles(holder, tiles) {
  const tile = ([name, value, remark]) =>
    element(
      "div",
      {},
      element("dt", {}, name),
      element("dd", { className: "value" }, value),
      element("dd", { className: "muted" }, remark),
    );
  holder.replaceChildren(...tiles.map(tile));
}

/** A row of radio buttons for the option `name`. `choices` are pairs of a value and its label. */
export function showSegments(holder, name, choices, chosen, usual) {
  const segment = ([value, label]) => {
    const onchange = () => set(name, value, usual);
    return element(
      "label",
      {},
      element("input", { type: "radio", name, checked: value === chosen, onchange, "data-id": value }),
      label,
    );
  };
  refill(holder, ...choices.map(segment));
}

/** The same number of decimals all over a table: enough for three digits of a typical one of `values`. */
export function formatter(values) {
  const sizes = values
    .filter(Boolean)
    .map(Math.abs)
    .sort((a, b) => a - b);
  const decimals = Math.min(Math.max(2 - Math.floor(Math.log10(sizes[sizes.length >> 1] ?? 100)), 0), 4);
  const format = new Intl.NumberFormat("en", {
    minimumFractionDigits: decimals,
    maximumFractionDigits: decimals,
    signDisplay: "negative",
  });
  return (value) => (value == null ? "" : format.format(value));
}

export function showPager(holder, option, { page, first, last, of }, noun) {
  if (first === 1 && last === of) return holder.replaceChildren();
  const turn = (text, to, possible) =>
    button(text, () => possible && set(option, to, 1), { ariaDisabled: String(!possible), "data-id": text });
  const place = element("span", {}, `${count(first)}–${count(last)} of ${count(of)} ${noun}`);
  refill(holder, place, turn("Previous", page - 1, first > 1), turn("Next", page + 1, last < of));
}
