// A planner's review of the group: the series that need a look, and the overrides.

import { only } from "./address.js";
import { amount, element } from "./charts.js";
import {
  byId,
  figure,
  lockTable,
  muted,
  refill,
  seriesLink,
  showError,
  showPager,
  showState,
  table,
} from "./parts.js";
import { follower } from "./requests.js";

const TOTAL = /^-?(\d+|\d{1,3}(,\d{3})+)(\.\d+)?$/;
const CHANGE = /^[+-]?\d+(\.\d+)?%$/;
const [look, overrides] = [byId("look"), byId("overrides")];
const [first, last] = [byId("lock-from"), byId("lock-to")];
let group = null;

export const followExceptions = follower(
  look,
  "exceptions",
  () => only("times", "look_page"),
  showExceptions,
  (error) => showError(look, error),
);

export const followOverrides = follower(
  overrides,
  "overrides",
  () => only("interval"),
  showOverrides,
  (error) => showError(overrides, error),
);

function showExceptions({ header, rows, paging, more }) {
  if (!rows.length) return showState(look, muted("No series of this group stands out."));
  showState(look);
  byId("look-hint").textContent =
    "The series with the most at stake come first. Choose one to see its chart." +
    (more ? ` These are the first ${paging.of}; a narrower filter shows others.` : "");
  const cells = ({ keys, name, reason, size, detail }) => [
    element("th", { scope: "row" }, seriesLink(name, keys)),
    figure(amount(size)),
    element("td", {}, element("b", {}, `${reason}. `), element("span", { className: "muted" }, detail)),
  ];
  const head = [element("th", {}, header[0]), figure(header[1], "th"), element("th", {}, "Why")];
  refill(byId("exceptions"), table(head, rows.map(cells)));
  showPager(byId("look-pager"), "look_page", paging, "series");
}

function showOverrides(answer) {
  group = answer;
  const { locks, periods, averages } = group;
  showState(overrides);
  byId("locks").replaceChildren(locks.length ? lockTable(locks) : muted("No override covers these series."));
  byId("lock").hidden = !periods.length;
  byId("lock-none").hidden = periods.length > 0;
  byId("lock-amount").labels[0].textContent = `New ${averages ? "average" : "total"}, or change in %`;
  for (const menu of [first, last]) {
    const chosen = menu.value;
    menu.replaceChildren(...periods.map(({ name }) => new Option(name)));
    if (periods.some(({ name }) => name === chosen)) menu.value = chosen;
  }
  if (periods.length) writeRow();
}

/** The row of the locks file that the form asks for, under a line that says what it would do. */
function writeRow(event) {
  if (last.selectedIndex < first.selectedIndex) {
    if (event?.target === last) first.selectedIndex = last.selectedIndex;
    else last.selectedIndex = first.selectedIndex;
  }
  const periods = group.periods.slice(first.selectedIndex, last.selectedIndex + 1);
  const sum = (term) => periods.reduce((total, period) => total + term(period), 0);
  const now = group.averages
    ? sum(({ forecast, size }) => forecast * size) / sum(({ size }) => size)
    : sum(({ forecast }) => forecast);
  const typed = byId("lock-amount").value.replaceAll(" ", "").replace("−", "-");
  const value = TOTAL.test(typed) ? typed.replaceAll(",", "") : "";
  const change = CHANGE.test(typed) && parseFloat(typed) >= -100 ? typed.replace(/^\d/, "+$&") : "";
  const advice = typed && !value && !change ? " Give a number, or a change such as +10% or -5%." : "";
  const known = periods.every(({ forecast }) => forecast !== null);
  byId("lock-effect").textContent =
    (known ? `The forecast for these periods is ${amount(now)}.` : "") + advice;
  byId("lock-recipe").hidden = !value && !change;
  const cells = [
    group.where,
    periods[0].ends[0],
    periods.at(-1).ends[1],
    value,
    change,
    byId("lock-note").value,
  ];
  byId("lock-row").textContent = cells.map(csvCell).join();
}

const csvCell = (text) => (/[",;\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text);

byId("lock").addEventListener("input", writeRow);
