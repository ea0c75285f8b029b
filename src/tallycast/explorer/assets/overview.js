// The headline figures and the main charts.

import { change, clearFilters, current, question, set, setPicks } from "./address.js";
import { draw, drawKey, element } from "./charts.js";
import { button, byId, count, muted, showError, showPager, showState, showText, showTiles } from "./parts.js";
import { answerKey, follower } from "./requests.js";
import { goToTab } from "./tabs.js";

const section = byId("overview");

export const followOverview = follower(
  section,
  "overview",
  () => question("direct", "history", "group_page"),
  show,
  showFailure,
);

// A failure here leaves out only a remark. The overview reports whatever is wrong with the question.
export const followAfterword = follower(byId("overridden"), "afterword", question, keepAfterword, () => {});
let afterword = {};

function keepAfterword(answer) {
  afterword = { ...answer, asked: answerKey(question()) };
  showAfterword();
}

function showAfterword() {
  const { limits, overrides } = afterword.asked === answerKey(question()) ? afterword : {};
  if (limits) byId("tiles").children[1].lastChild.textContent = limits;
  const link = () => button(overrides, () => goToTab("overrides"), { className: "link" });
  byId("overridden").replaceChildren(...(overrides ? ["The forecast includes ", link()] : []));
}

function showFailure(error) {
  byId("matches").textContent = "";
  byId("details").hidden = byId("downloads").hidden = true;
  const remedy = current().has("where")
    ? button("Remove the condition", () => set("where", ""))
    : button("Try again", () => location.reload());
  showError(
    section,
    error,
    remedy,
    location.search !== "" && button("Start afresh", () => location.assign(location.pathname)),
  );
}

async function show(answer) {
  const { title, matches, series, panels } = answer;
  byId("title").textContent = title;
  document.title = `${title} · tallycast`;
  byId("matches").textContent =
    matches === series ? `All ${count(series)} series` : `${count(matches)} of ${count(series)} series`;
  byId("details").hidden = byId("downloads").hidden = !matches;
  if (!matches) {
    const advice = muted("Take a filter away, or widen a range. In a typed condition, capitals matter.");
    return showState(
      section,
      element("h3", {}, "No series match"),
      advice,
      button("Clear the filters", () => change(clearFilters)),
    );
  }
  showState(section);
  showTiles(byId("tiles"), answer.tiles);
  showAfterword();
  drawKey(byId("key"), panels[0].chart);
  showText(byId("note"), answer.note);
  byId("footnote").textContent = answer.footnote;
  showPager(byId("group-pager"), "group_page", answer.paging, "groups, largest first");
  for (const name of ["command", "config"]) byId(name).textContent = answer[name];
  await showPanels(panels, answer.paging.of > 1, title);
}

/** Figures are kept from one answer to the next, which lets their charts redraw in place. */
async function showPanels(panels, several, title) {
  const holder = byId("panels");
  holder.classList.toggle("several", several);
  while (holder.children.length < panels.length) {
    holder.append(element("figure", {}, element("figcaption"), element("div", { className: "chart" })));
  }
  [...holder.children].forEach((figure, place) => (figure.hidden = place >= panels.length));
  for (const [place, panel] of panels.entries()) {
    const [caption, chart] = holder.children[place].children;
    caption.replaceChildren(...(panel.labels.length ? captionOf(panel) : []));
    chart.ariaLabel = panel.title || title;
    await draw(chart, panel.chart);
  }
}

function captionOf({ title, labels, caption }) {
  const pick = (view) => {
    labels.forEach(([column, value]) => setPicks(view, column, [value]));
    view.delete("by");
  };
  const narrow = () => {
    change(pick);
    section.focus();
  };
  const look = button("Needs a look", () => goToTab("look", pick), { className: "link" });
  return [
    button(title, narrow, { className: "link", title: "Filter to this group" }),
    element("p", { className: "hint" }, `${caption} · `, look),
  ];
}
