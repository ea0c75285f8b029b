// The series that make up the view.

import { current, only } from "./address.js";
import { amount, draw, element, swatch } from "./charts.js";
import {
  bar,
  byId,
  figure,
  percent,
  refill,
  seriesLink,
  showError,
  showPager,
  showSegments,
  showState,
  table,
} from "./parts.js";
import { follower } from "./requests.js";

const SCALES = [
  ["common", "Common scale"],
  ["stacked", "Stacked"],
];
const HINTS = {
  common: "Actuals, then forecasts. Choose a series in the table to look into it.",
  stacked: "Each series has a scale of its own, so compare their shapes and not their sizes.",
};
const section = byId("series");
const wanted = () => only("interval", "times", "history", "scale", "series_page");

export const followMembers = follower(section, "members", wanted, show, (error) => showError(section, error));

async function show({ header, members, chart, paging }) {
  if (!members.length) return;
  const scale = current().get("scale") === "stacked" ? "stacked" : "common";
  showState(section);
  showSegments(byId("scale"), "scale", SCALES, scale, "common");
  byId("scale-hint").textContent = HINTS[scale];

  const shares = members[0].share !== null;
  const attribute = (tag) => (text) => element(tag, { className: "attribute" }, text);
  const head = [
    element("th", {}, header.name),
    ...header.attributes.map(attribute("th")),
    figure(header.forecast, "th"),
  ];
  const rows = members.map(({ keys, name, attributes, forecast, share }, place) => {
    return [
      element("th", { scope: "row" }, swatch(chart.usermeta.key[place]), seriesLink(name, keys)),
      ...attributes.map(attribute("td")),
      figure(amount(forecast)),
      ...(shares ? [bar(share, members[0].share || 1), figure(percent(share))] : []),
    ];
  });
  if (shares) head.push(element("td", { className: "bar" }), figure("Share", "th"));
  refill(byId("members"), table(head, rows));
  byId("members")
    .querySelectorAll("tbody tr")
    .forEach((row, place) => {
      for (const type of ["pointerenter", "focusin"])
        row.addEventListener(type, () => highlight(chart.usermeta.key[place].colour));
      for (const type of ["pointerleave", "focusout"]) row.addEventListener(type, () => highlight(null));
    });
  highlight(null);
  showPager(byId("series-pager"), "series_page", paging, "series, largest first");
  await draw(byId("members-chart"), chart);
}

function highlight(colour) {
  for (const line of byId("members-chart").querySelectorAll(".mark-line path")) {
    line.classList.toggle("faded", colour !== null && line.getAttribute("stroke") !== colour);
  }
}
