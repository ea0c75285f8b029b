// The group's other forecasts: how the past ones turned out, and what another run says.

import { only, set } from "./address.js";
import { draw, drawKey, element } from "./charts.js";
import {
  byId,
  capitalised,
  count,
  figure,
  formatter,
  muted,
  showError,
  showPager,
  showState,
  showText,
  showTiles,
  table,
} from "./parts.js";
import { follower } from "./requests.js";
import { nameOf } from "./runs.js";

const [past, compare] = [byId("past"), byId("compare")];
const tenths = { minimumFractionDigits: 1, maximumFractionDigits: 1 };
const percents = (value, signDisplay = "negative") =>
  value == null ? "" : `${value.toLocaleString("en", { ...tenths, signDisplay })}%`;
const heading = (first, ...names) => [element("th", {}, first), ...names.map((name) => figure(name, "th"))];
const line = (first, ...texts) => [
  element("th", { scope: "row" }, first),
  ...texts.map((text) => figure(text)),
];

export const followAccuracy = follower(
  past,
  "accuracy",
  () => only("interval", "times", "lag_page"),
  showAccuracy,
  (error) => showError(past, error),
);

export const followComparison = follower(
  compare,
  "compare",
  () => only("interval", "times", "against", "compare_page"),
  showComparison,
  (error) => showError(compare, error),
);

async function showAccuracy({ tiles, chart, interval, lags, overridden, paging, notices }) {
  if (!lags.length) return showState(past, element("h3", {}, "Nothing to score yet"), ...notices.map(muted));
  showState(past);
  showTiles(byId("past-tiles"), tiles);
  drawKey(byId("past-key"), chart);
  byId("past-notices").textContent = notices.join(" ");
  const format = formatter(lags.map((row) => row.actual));
  const columns = {
    Forecasts: (row) => count(row.periods),
    Actual: (row) => format(row.actual),
    Forecast: (row) => format(row.predict),
    Bias: (row) => percents(row.bias, "exceptZero"),
    Error: (row) => percents(row.wape),
    ...(overridden && { "Without overrides": (row) => percents(row.model_wape) }),
    "Naive error": (row) => percents(row.naive_wape),
    "Within limits": (row) => (row.within == null ? "" : `${Math.round(100 * row.within)}%`),
  };
  const cells = (row) => line(count(row.lag), ...Object.values(columns).map((cell) => cell(row)));
  const head = heading(`${capitalised(interval)}s ahead`, ...Object.keys(columns));
  byId("lags").replaceChildren(table(head, lags.map(cells)));
  showPager(byId("lag-pager"), "lag_page", paging, "lags");
  await draw(byId("past-chart"), chart);
}

async function showComparison({ runs, against, tiles, chart, rows, paging, notices }) {
  if (!runs.length) return showState(compare, muted("The store holds no other run to compare with."));
  showState(compare);
  byId("against").replaceChildren(...runs.map((run) => new Option(`The run of ${nameOf(run)}`, run)));
  byId("against").value = against;
  showText(byId("compare-notices"), notices.join(" "));
  byId("compared").hidden = !rows.length;
  if (!rows.length) return;
  showTiles(byId("compare-tiles"), tiles);
  drawKey(byId("compare-key"), chart);
  const format = formatter(rows.map((row) => row.now ?? row.other));
  const cells = ({ period, actual, now, other }) => {
    const change = now != null && other ? (100 * (now - other)) / Math.abs(other) : null;
    return line(period, ...[actual, other, now].map(format), percents(change, "exceptZero"));
  };
  const head = heading("Period", "Actual", "The other run", "This run", "Difference");
  byId("differences").replaceChildren(table(head, rows.map(cells)));
  showPager(byId("compare-pager"), "compare_page", paging, "periods");
  await draw(byId("compare-chart"), chart);
}

byId("against").addEventListener("change", ({ target }) => set("against", target.value));
