// The choices above the chart.

import { change, current, set } from "./address.js";
import { element } from "./charts.js";
import { byId, capitalised, refill, showSegments } from "./parts.js";

const LEVELS = [50, 80, 90, 95, 99];
const WORDS = {
  min: ["Lowest"],
  max: ["Highest"],
  calibrated: [
    "Calibrated",
    "Measured from how far these very series, taken together, have missed in the past.",
  ],
  same: ["Same as the direct forecast", "Taken from a forecast of the group's own history."],
  proportional: [
    "Proportional",
    "Taken from a forecast of the group's own history, and scaled to the size of this one.",
  ],
  sum: [
    "Sum over the series",
    "Assumes that the series miss independently. Too narrow when they move together.",
  ],
  "": [
    "Automatic",
    "Quantiles with the calibrated variance of a total or an average, and otherwise Gaussian.",
  ],
  quantile: ["Quantiles", "Skewed where the errors are, and whole numbers for counts."],
  gaussian: ["Gaussian", "Equally far above and below the forecast, by the variance chosen."],
  shift: [
    "Shifted",
    "The direct forecast's limits, moved to lie around this forecast. The variance does not alter them.",
  ],
};

const labelled = (value) => [value, WORDS[value]?.[0] ?? capitalised(value)];

export function syncOptions({ choices, adding, variances, defaults, columns }) {
  const view = current();
  const chosen = (name) => view.get(name) || String(defaults[name] ?? "");
  const menu = (name, options) => {
    byId(name).replaceChildren(...options.map(([value, label]) => new Option(label, value)));
    byId(name).value = chosen(name);
    byId(name).onchange = ({ target }) => set(name, target.value, defaults[name] ?? "");
  };

  showSegments(
    byId("interval"),
    "interval",
    choices.interval.map(labelled),
    chosen("interval"),
    defaults.interval,
  );
  menu("statistic", choices.statistic.map(labelled));
  menu("variance", (variances[chosen("statistic")] ?? []).map(labelled));
  const adds = adding.includes(chosen("statistic"));
  menu("limits", ["", ...choices.limits].filter((kind) => adds || kind !== "quantile").map(labelled));
  menu("times", [["", "Nothing"], ...choices.times.map((name) => [name, name])]);
  byId("times").parentElement.hidden = !choices.times.length;
  byId("cumulative").disabled = !adds;
  byId("quantiles").value = chosen("quantiles").split(",").join(", ");
  const levels = [...new Set([...LEVELS, defaults.level, chosen("level")].map(String))].sort((a, b) => a - b);
  menu(
    "level",
    levels.map((level) => [level, `${level}%`]),
  );
  for (const name of ["variance", "limits"])
    byId(`${name}-hint`).textContent = WORDS[chosen(name)]?.[1] ?? "";

  byId("statistic").onchange = ({ target }) =>
    change((edited) => {
      if (target.value === defaults.statistic) edited.delete("statistic");
      else edited.set("statistic", target.value);
      if (!variances[target.value].includes(edited.get("variance"))) edited.delete("variance");
      if (adding.includes(target.value)) return;
      edited.delete("cumulative");
      edited.delete("limits", "quantile");
    });
  syncGrouping(
    view.getAll("by"),
    columns.map(({ name }) => name),
  );
  for (const box of document.querySelectorAll("[data-option]")) box.checked = view.has(box.dataset.option);
  for (const box of document.querySelectorAll("[data-option=history], [data-option=rows]"))
    box.parentElement.hidden = view.has("cumulative");
  byId("options").hidden = false;
}

/** A menu for each column that the view groups by, and one more. */
function syncGrouping(by, columns) {
  const menu = (chosen, place) => {
    const free = columns.filter((name) => name === chosen || !by.includes(name));
    const onchange = ({ target }) =>
      change((view) => {
        view.delete("by");
        by.toSpliced(place, 1, ...(target.value ? [target.value] : [])).forEach((name) =>
          view.append("by", name),
        );
      });
    return element(
      "select",
      { ariaLabel: place ? "Then group by" : "Group by", disabled: !free.length, onchange, "data-id": place },
      new Option(place && !chosen ? "and by…" : "Nothing", ""),
      ...free.map((name) => new Option(name, name, false, name === chosen)),
    );
  };
  refill(byId("by"), ...(by.length && by.length >= columns.length ? by : [...by, ""]).map(menu));
}

function showMethod(shown) {
  byId("method").hidden = !shown;
  byId("more").ariaExpanded = String(shown);
}

byId("more").addEventListener("click", () => showMethod(byId("method").hidden));
showMethod(["variance", "limits", "times", "quantiles", "cumulative"].some((name) => current().has(name)));
byId("quantiles").addEventListener("change", ({ target }) =>
  set(
    "quantiles",
    target.value
      .split(/[\s,;%]+/)
      .filter(Boolean)
      .join(),
  ),
);
for (const box of document.querySelectorAll("[data-option]")) {
  box.addEventListener("change", () => set(box.dataset.option, box.checked ? box.value : ""));
}
