// The whole view lives in the page's address, so a link, a reload and the Back button all restore it.

const PAGES = ["group_page", "series_page", "row_page", "look_page", "lag_page", "compare_page"];
const QUESTION = [
  "by",
  "interval",
  "statistic",
  "variance",
  "limits",
  "level",
  "quantiles",
  "cumulative",
  "times",
];
const LOOKS = [...PAGES, "direct", "history", "scale", "tab", "leaf"];
const listeners = [];

export const isFilter = (name) => /^(is|min|max)\./.test(name) || name === "missing" || name === "where";

export const current = () => new URLSearchParams(location.search);

/** The view's filters and run, and those of its other options that are named. */
export function only(...names) {
  return new URLSearchParams(
    [...current()].filter(([name]) => isFilter(name) || ["run", ...names].includes(name)),
  );
}

/** All that decides the numbers, and the options named. */
export const question = (...names) => only(...QUESTION, ...names);

export function onChange(listener) {
  listeners.push(listener);
  addEventListener("popstate", listener);
}

/** Let `edit` alter the view. Lists go back to their first page if what they hold has changed. */
export function change(edit) {
  const view = current();
  const substance = () => String([...view].filter(([name]) => !LOOKS.includes(name)));
  const before = substance();
  edit(view);
  if (substance() !== before) PAGES.forEach((name) => view.delete(name));
  if (String(view) === String(current())) return;
  history.pushState(null, "", String(view) ? `?${view}` : location.pathname);
  listeners.forEach((listener) => listener());
}

/** An option that is blank, or has its `usual` value, is left out of the address. */
export function set(name, value, usual = "") {
  change((view) =>
    value === "" || String(value) === String(usual) ? view.delete(name) : view.set(name, value),
  );
}

/** The values that are ticked for a column, where null is the missing value. */
export function picks(view, column) {
  return [...view.getAll(`is.${column}`), ...(view.getAll("missing").includes(column) ? [null] : [])];
}

export function setPicks(view, column, values) {
  view.delete(`is.${column}`);
  view.delete("missing", column);
  for (const value of values) {
    if (value === null) view.append("missing", column);
    else view.append(`is.${column}`, value);
  }
}

export function clearFilters(view) {
  [...view.keys()].filter(isFilter).forEach((name) => view.delete(name));
}
