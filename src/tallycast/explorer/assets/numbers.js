// The answer as a table, and as a download.

import { current, question } from "./address.js";
import { element } from "./charts.js";
import {
  byId,
  count,
  figure,
  formatter,
  muted,
  showError,
  showPager,
  showState,
  showText,
  table,
} from "./parts.js";
import { follower, request } from "./requests.js";

const NAMES = {
  actual: "Actual",
  predict: "Forecast",
  lower: "Lower limit",
  upper: "Upper limit",
  std: "Standard error",
  direct_predict: "Direct forecast",
};
const section = byId("numbers");

export const followNumbers = follower(
  section,
  "table",
  () => question("rows", "row_page", "direct"),
  show,
  (error) => showError(section, error),
);

function show({ labels, quantiles, rows, flags, paging }) {
  if (!paging) return;
  showState(section);
  const unwanted = [!current().has("rows") && "actual", !current().has("direct") && "direct_predict"];
  const columns = [...Object.keys(NAMES).filter((name) => !unwanted.includes(name)), ...quantiles];
  const names = current().has("cumulative") ? { ...NAMES, predict: "Running total" } : NAMES;
  const format = formatter(rows.map((row) => row.predict));
  const flagged = Object.keys(flags).length > 0;
  const head = [
    ...labels.map((name) => element("th", {}, name)),
    ...[...columns.map((name) => names[name] ?? `${name.slice(1)}% quantile`), "Series"].map((name) =>
      figure(name, "th"),
    ),
    flagged && element("th", {}, "Flags"),
  ];
  const cells = (row) => [
    ...row.labels.map((text) => element("th", { scope: "row" }, text)),
    ...columns.map((name) =>
      element("td", { className: name === "predict" ? "figure main" : "figure" }, format(row[name])),
    ),
    figure(count(row.series)),
    flagged && element("td", {}, element("code", {}, row.flags)),
  ];
  const none = muted("The forecast covers no whole period of this length.");
  byId("rows").replaceChildren(rows.length ? table(head, rows.map(cells)) : none);
  const meaning = ([flag, text]) =>
    element("p", { className: "hint" }, element("code", {}, flag), `: ${text}`);
  byId("row-flags").replaceChildren(...Object.entries(flags).map(meaning));
  showPager(byId("row-pager"), "row_page", paging, "rows");
}

async function download({ currentTarget: pressed }) {
  if (pressed.ariaDisabled === "true") return;
  pressed.ariaDisabled = "true";
  try {
    const href = URL.createObjectURL(await (await request(`download.${pressed.value}`, question())).blob());
    element("a", { href, download: `forecast.${pressed.value}` }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  } catch (error) {
    showText(byId("news"), error.message);
  }
  pressed.ariaDisabled = "false";
}

for (const pressed of byId("downloads").children) pressed.addEventListener("click", download);
