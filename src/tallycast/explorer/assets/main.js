// Brings the page into line with its address, whenever that or the store changes.

import { current, onChange } from "./address.js";
import { syncChips } from "./chips.js";
import { followLeaf } from "./leaf.js";
import { followMembers } from "./members.js";
import { followNumbers } from "./numbers.js";
import { syncOptions } from "./options.js";
import { followAfterword, followOverview } from "./overview.js";
import { byId, showText } from "./parts.js";
import { followAccuracy, followComparison } from "./past.js";
import { buildPickers, recountPickers, syncPickers } from "./pickers.js";
import { follower, forgetAnswers } from "./requests.js";
import { followExceptions, followOverrides } from "./review.js";
import { syncRuns, watchRuns } from "./runs.js";
import { openTab, syncTabs } from "./tabs.js";

const TABS = {
  series: followMembers,
  look: followExceptions,
  past: followAccuracy,
  compare: followComparison,
  overrides: followOverrides,
  numbers: followNumbers,
};
const run = () => new URLSearchParams([...current()].filter(([name]) => name === "run"));
// Whatever keeps a run from opening is reported by the overview, which meets it too.
const followOutline = follower(
  document.querySelector("aside"),
  "outline",
  run,
  showOutline,
  () => (outline = null),
);
let outline = null;
let updates = 0;

function showOutline(found) {
  outline = found;
  byId("store").textContent = outline.store;
  Object.assign(byId("report"), { href: `report?${run()}`, hidden: !outline.report });
  showText(
    byId("failed"),
    outline.failed.length ? `This run failed a check. ${outline.failed.join(" ")}` : "",
  );
  byId("where").placeholder = outline.example;
  buildPickers(outline.columns);
}

async function update() {
  updates++;
  document.body.ariaBusy = "true";
  await followOutline();
  [syncRuns, syncChips, syncTabs, syncPickers].forEach((sync) => sync());
  if (outline) syncOptions(outline);
  // The main chart has the server to itself; the rest follows.
  await Promise.all([followOverview(), followLeaf()]);
  const rest = byId("details").hidden ? [] : [followAfterword(), TABS[openTab()]?.()];
  await Promise.all([recountPickers(), ...rest]);
  if (--updates === 0) document.body.ariaBusy = "false";
}

onChange(update);
update();
watchRuns(() => {
  forgetAnswers();
  return update();
});
