// Talking to the gateway. `fetch` reads the event stream, because EventSource can neither send a token nor notice
// that a gateway has frozen.

const SILENCE_MS = 3500; // Heartbeats come each second.
const RETRY_MS = 1000;

class Refusal extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

async function request(path, signal) {
  const token = sessionStorage.getItem("token");
  const response = await fetch(path, { signal, headers: token ? { Authorization: `Bearer ${token}` } : {} });
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({}));
  throw new Refusal(response.status, problem.message ?? `HTTP status ${response.status}`);
}

export async function get(path, signal) {
  return (await request(path, signal)).json();
}

/** Calls `on.events[name]` for each event, for ever. `on.lost` follows each break; `on.locked` gives a token. */
export async function follow(on) {
  for (;;) {
    try {
      await read(on);
      on.lost("it closed the connection");
    } catch (error) {
      if (error.status === 401) {
        sessionStorage.setItem("token", await on.locked(sessionStorage.getItem("token") !== null));
        continue;
      }
      if (error instanceof Refusal) on.lost(error.message);
      else on.lost(error.name === "AbortError" ? "it has gone silent" : "the connection failed");
    }
    await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
  }
}

async function read(on) {
  const abort = new AbortController();
  const watch = () => setTimeout(() => abort.abort(), SILENCE_MS);
  let watchdog = watch();
  try {
    const reader = (await request("v1/events", abort.signal)).body.pipeThrough(new TextDecoderStream()).getReader();
    for (let rest = ""; ; ) {
      const { value, done } = await reader.read();
      if (done) return;
      const events = (rest + value).split("\n\n");
      rest = events.pop();
      for (const event of events) {
        const [name, data] = event.split("\n");
        on.events[name.slice("event: ".length)]?.(JSON.parse(data.slice("data: ".length)));
      }
      clearTimeout(watchdog);
      watchdog = watch();
    }
  } finally {
    clearTimeout(watchdog);
    abort.abort();
  }
}
