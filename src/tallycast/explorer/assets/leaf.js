// One series, in a dialog.

import { change, clearFilters, current, set, setPicks } from "./address.js";
import { draw, drawKey, element } from "./charts.js";
import {
  bar,
  byId,
  figure,
  lockTable,
  muted,
  percent,
  showError,
  showState,
  showText,
  showTiles,
  table,
} from "./parts.js";
import { follower } from "./requests.js";

const dialog = byId("leaf");
const wanted = () =>
  new URLSearchParams([...current()].filter(([name]) => ["run", "leaf", "level", "history"].includes(name)));
const follow = follower(dialog, "leaf", wanted, show, (error) => showError(dialog, error));
let shown = null;

export function followLeaf() {
  const leaf = current().get("leaf");
  if (leaf === null) return dialog.close();
  if (leaf !== shown) {
    byId("leaf-name").textContent = "Series";
    showState(dialog, muted("Fetching the series…"));
  }
  shown = leaf;
  if (!dialog.open) dialog.showModal();
  return follow();
}

async function show({ name, keys, facts, tiles, chart, note, models, flags, locks, look }) {
  showState(dialog);
  byId("leaf-name").textContent = name;
  const fact = ([column, value]) =>
    element("div", {}, element("dt", { className: "muted" }, column), element("dd", {}, value));
  byId("leaf-facts").replaceChildren(...facts.map(fact));
  showTiles(byId("leaf-tiles"), tiles);
  drawKey(byId("leaf-key"), chart);
  showText(byId("leaf-note"), note);
  showText(byId("leaf-look"), look);
  byId("leaf-locks-title").hidden = byId("leaf-locks").hidden = !locks.length;
  byId("leaf-locks").replaceChildren(lockTable(locks));
  byId("leaf-flags").replaceChildren(
    flags.length ? flagTable(flags) : muted("None: nothing unusual was found."),
  );
  byId("leaf-models").replaceChildren(...models.map(modelTable));
  byId("leaf-alone").onclick = () =>
    change((view) => {
      clearFilters(view);
      keys.forEach(([column, value]) => setPicks(view, column, [value]));
      ["leaf", "by"].forEach((option) => view.delete(option));
    });
  await draw(byId("leaf-chart"), chart);
}

function flagTable(flags) {
  const cells = ([flag, periods, meaning]) => [
    element("td", {}, element("code", {}, flag)),
    figure(periods),
    element("td", {}, meaning),
  ];
  return table(
    [element("th", {}, "Flag"), figure("On", "th"), element("th", {}, "What it means")],
    flags.map(cells),
  );
}

function modelTable({ interval, members }) {
  const cells = ({ name, weight }) => [element("td", {}, name), bar(weight), figure(percent(weight))];
  return table([element("th", { colSpan: 2 }, `By ${interval}`), figure("Weight", "th")], members.map(cells));
}

byId("leaf-close").addEventListener("click", () => dialog.close());
dialog.addEventListener("close", () => dialog.open || set("leaf", ""));
dialog.addEventListener("click", ({ target, clientX, clientY }) => {
  const { left, right, top, bottom } = dialog.getBoundingClientRect();
  if (target === dialog && (clientX < left || clientX > right || clientY < top || clientY > bottom))
    dialog.close();
});
