// Watches the store for new runs, and offers the earlier ones.

import { current, set } from "./address.js";
import { byId, showText } from "./parts.js";
import { ask } from "./requests.js";

const POLL_MS = 2000;
const when = new Intl.DateTimeFormat("en-GB", { dateStyle: "medium", timeStyle: "medium" });
let store = null;

/** A run's id begins with the time at which it was made, in UTC. */
export function nameOf(run) {
  const time = new Date(run.replace(/^(\d{4})(\d\d)(\d\d)-(\d\d)(\d\d)(\d\d).*/, "$1-$2-$3T$4:$5:$6Z"));
  return Number.isNaN(time.getTime()) ? run : when.format(time);
}

const offer = (run) => `${store.held.includes(run) ? "Held:" : "Stay on"} ${nameOf(run)}`;

/** What a planner should know about the run on show, and about those that wait. */
function standing(pinned) {
  if (store.held.includes(pinned)) return "This run is held. It has not been published.";
  if (pinned && pinned !== store.published)
    return "This is not the published run. The menu at the top leads back to that.";
  const newest = store.runs.at(-1);
  return !pinned && store.held.includes(newest)
    ? `A newer run, of ${nameOf(newest)}, failed a check and is held. The menu at the top opens it.`
    : "";
}

export function syncRuns() {
  if (!store) return;
  const pinned = current().get("run") ?? "";
  const runs = [...new Set([...store.runs.toReversed(), pinned])].filter(Boolean);
  const latest = new Option(`Published run: ${nameOf(store.published)}`, "");
  byId("run").replaceChildren(latest, ...runs.map((run) => new Option(offer(run), run)));
  Object.assign(byId("run"), { value: pinned, hidden: false });
  showText(byId("news"), standing(pinned));
}

/** Calls `refresh` when another run is published, and when the server is back after a break. */
export async function watchRuns(refresh) {
  let lost = false;
  for (;;) {
    const before = store;
    const found = await ask("runs").catch((error) =>
      showText(byId("news"), error.message.replaceAll("`", "")),
    );
    store = found ?? store;
    if (found && (lost || JSON.stringify(found) !== JSON.stringify(before))) {
      syncRuns();
      const renewed = before && before.published !== found.published && !current().has("run");
      if (renewed || lost) await refresh();
      if (renewed)
        showText(
          byId("news"),
          `The run of ${nameOf(found.published)} has been published. The page now shows it.`,
        );
    }
    lost = !found;
    await new Promise((resume) => setTimeout(resume, POLL_MS));
  }
}

byId("run").addEventListener("change", ({ target }) => set("run", target.value));
