// Asking the server, and building elements.

export const byId = (id) => document.getElementById(id);

// Text goes into the page only through here and textContent, so a name can never become markup.
export function element(tag, className = "", text = "", style = {}) {
  const node = Object.assign(document.createElement(tag), { className, textContent: text });
  Object.assign(node.style, style);
  return node;
}

export const percent = (share) => `${100 * share}%`;

// An array repeats its parameter. Nothing is sent for null or false.
export function query(parameters) {
  const pairs = Object.entries(parameters).flatMap(([name, value]) => [value].flat().map((one) => [name, one]));
  return new URLSearchParams(pairs.filter(([, value]) => value != null && value !== false)).toString();
}

export async function ask(what, parameters = {}) {
  const response = await fetch(`chart/${what}?${query(parameters)}`).catch(() => {
    throw new Error("The server does not answer. Is gdpc-stream serve still running?");
  });
  const answer = await response.json().catch(() => ({ error: response.statusText }));
  if (!response.ok) throw new Error(answer.error);
  return answer;
}

// Runs one call at a time, and of those that came meanwhile only the last. Quick zooming thus builds no queue.
export function latestOnly(task) {
  let running = null;
  let again = false;
  async function run() {
    try {
      while (again) {
        again = false;
        await task();
      }
    } finally {
      running = null;
    }
  }
  return () => {
    again = true;
    return (running ??= run());
  };
}
