// Asks the server, and keeps each part of the page showing the answer to its latest question.

let edition = 0;

/** Treat every answer so far as stale, as when another run is published. */
export const forgetAnswers = () => edition++;

/** Tells answers apart: those to other questions, and those from before `forgetAnswers`. */
export const answerKey = (view) => `${edition} ${view}`;

/** The response, or an error with a message for the user. */
export async function request(path, view = "") {
  const response = await fetch(`api/${path}?${view}`).catch(() => {
    throw new Error(
      "The explorer's server does not answer. Check that `tallycast explore` is still running.",
    );
  });
  if (response.ok) return response;
  const { detail } = await response.json().catch(() => ({}));
  throw new Error(detail ?? "The server met an unexpected error. The terminal that runs it has the details.");
}

export const ask = async (path, view) => (await request(path, view)).json();

/**
 * A function that brings `holder` up to date with the address that `wanted` returns.
 * It has one request under way at most, so quick clicks never pile up work on the server.
 */
export function follower(holder, path, wanted, show, fail) {
  const key = () => answerKey(wanted());
  let shown = null;
  let working = null;

  async function catchUp() {
    holder.ariaBusy = "true";
    while (shown !== key()) {
      const asked = key();
      try {
        const answer = await ask(path, wanted());
        if (asked !== key()) continue;
        await show(answer);
      } catch (error) {
        if (asked !== key()) continue;
        fail(error);
      }
      shown = asked;
    }
    holder.ariaBusy = "false";
    working = null;
  }

  return () => working ?? (shown === key() ? null : (working = catchUp()));
}
