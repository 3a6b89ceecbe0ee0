// The emergency stop. It imports nothing and loads first, so no other script's failure can disable it.
const PATIENCE_MS = 3000;
const toast = document.getElementById("toast");

function say(text, className) {
  Object.assign(toast, { textContent: text, className, hidden: !text });
}

toast.onclick = () => say("", "");
document.getElementById("stop").onclick = async () => {
  const unconfirmed = () => say("The stop is NOT confirmed. Switch the amplifier off by hand.", "critical");
  const late = setTimeout(unconfirmed, PATIENCE_MS);
  say("Stopping…", "");
  const reply = await fetch("/api/v1/stop", { method: "POST" }).catch(() => null);
  clearTimeout(late);
  if (reply?.ok) say("", "");
  else unconfirmed();
};
