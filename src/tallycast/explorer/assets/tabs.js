// The tabs under the chart, and the texts that they offer to copy.

import { change, current, set } from "./address.js";
import { byId } from "./parts.js";

const tabs = [...byId("tabs").children];
const choose = (tab) => set("tab", tab.value, tabs[0].value);

export const openTab = () => (tabs.find((tab) => tab.value === current().get("tab")) ?? tabs[0]).value;

/** Open a tab, after any other `edit` of the view, and bring it on screen. */
export function goToTab(name, edit = () => {}) {
  change((view) => {
    edit(view);
    view.set("tab", name);
  });
  byId(`${name}-tab`).focus();
  byId("details").scrollIntoView();
}

export function syncTabs() {
  for (const tab of tabs) {
    const open = tab.value === openTab();
    Object.assign(tab, { ariaSelected: String(open), tabIndex: open ? 0 : -1 });
    byId(tab.value).hidden = !open;
  }
  const link = new URL(location);
  link.searchParams.delete("tab");
  byId("link").textContent = link;
}

tabs.forEach((tab, place) => {
  tab.addEventListener("click", () => choose(tab));
  tab.addEventListener("keydown", ({ key }) => {
    const next = { ArrowLeft: tabs.at(place - 1), ArrowRight: tabs[(place + 1) % tabs.length] }[key];
    next?.focus();
    next?.click();
  });
});

for (const pressed of document.querySelectorAll(".recipe button")) {
  pressed.addEventListener("click", async () => {
    const text = byId(pressed.value);
    try {
      await navigator.clipboard.writeText(text.textContent);
      pressed.textContent = "Copied";
    } catch {
      // Browsers keep the clipboard from pages that come from another machine without HTTPS.
      getSelection().selectAllChildren(text);
      pressed.textContent = "Press Ctrl+C";
    }
    setTimeout(() => (pressed.textContent = "Copy"), 2000);
  });
}
