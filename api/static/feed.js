// The live feed: the newest message of each topic, and how old it is. It reconnects by itself.
const STALE_MS = 3000;
const GIVE_UP_MS = 8000;
const BEHIND_MS = 5000;
const heardAt = {};
let socket = null;
let lastSignAt = 0;
let behind = null;  // the entry that the analysis has yet to reach, and since when

export const live = {};
export const ageMs = (topic) => performance.now() - (heardAt[topic] ?? 0);
export const connected = () => "status" in live && ageMs("status") < STALE_MS;

/** The live results, if they are of the newest run. */
export const results = () => (live.results?.run_id === live.status?.run?.id ? live.results : undefined);

/** Whether the analysis has stayed behind the records on disk. */
export function resultsLag() {
  const read = results()?.entries_read ?? 0;
  const { id, entries_stored: stored = 0 } = live.status?.run ?? {};
  if (behind && (read >= behind.entry || id !== behind.id)) behind = null;
  if (read < stored) behind ??= { id, entry: stored, since: performance.now() };
  return connected() && Boolean(behind) && performance.now() - behind.since > BEHIND_MS;
}

export const isStale = (topic) => (topic === "scope" ? ageMs(topic) > STALE_MS : topic === "results" && resultsLag());

export function listen(onTopic, onOpen) {
  function connect() {
    socket?.close();
    socket = new WebSocket(`${location.origin.replace("http", "ws")}/api/v1/live`);
    lastSignAt = performance.now();
    socket.onopen = onOpen;
    socket.onmessage = (event) => {
      const { topic, data } = JSON.parse(event.data);
      live[topic] = data;
      lastSignAt = heardAt[topic] = performance.now();
      onTopic(topic);
    };
  }
  connect();
  // Wi-Fi that fades leaves a socket open and mute, so silence counts as a closing.
  setInterval(() => {
    if (socket.readyState === WebSocket.CLOSED || performance.now() - lastSignAt > GIVE_UP_MS) connect();
  }, 1000);
}
