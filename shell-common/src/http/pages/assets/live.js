// Keeps a page current: the node says when something has changed, and the page is fetched again.
/* exported prefix, refresh */
"use strict";

const prefix = document.body.dataset.prefix ?? "";

/** The node speaks every 20 s, so a longer silence is a lost connection. */
const SILENCE_LIMIT_MS = 45_000;
const MONITOR_LINES = 500;

/** When the node drew the page. Times count from here, since this device's clock may differ. */
let drawnAt = performance.now();

/**
 * Makes `old` like `fresh`, keeping the elements that stay, and with them focus and typing.
 * @param {Element} old
 * @param {Element} fresh
 */
function morph(old, fresh) {
  for (const name of old.getAttributeNames()) {
    const isOurs = ["open", "aria-busy", "data-dirty"].includes(name);
    if (!isOurs && !fresh.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  const idOf = (/** @type {Node} */ node) => (node instanceof Element ? node.id : "");
  const kept = new Set([...fresh.children].map(idOf));
  for (const child of [...old.children]) if (child.id && !kept.has(child.id)) child.remove();

  let place = old.firstChild;
  for (const wanted of [...fresh.childNodes]) {
    if (place?.nodeName !== wanted.nodeName || idOf(place) !== idOf(wanted)) {
      old.insertBefore(wanted, place);
      continue;
    }
    if (place instanceof Element && wanted instanceof Element) {
      if (place.localName !== "output") morph(place, wanted);
    } else if (place.nodeValue !== wanted.nodeValue) place.nodeValue = wanted.nodeValue;
    place = place.nextSibling;
  }
  while (place) {
    const next = place.nextSibling;
    place.remove();
    place = next;
  }
}

/** @param {boolean} isLost */
function showLost(isLost) {
  document.getElementById("lost")?.toggleAttribute("hidden", !isLost);
}

async function redraw() {
  const reply = await fetch(location.href, { signal: AbortSignal.timeout(SILENCE_LIMIT_MS) });
  if (reply.status === 401) return location.reload();
  if (!reply.ok) throw new Error(reply.statusText);
  const fresh = new DOMParser().parseFromString(await reply.text(), "text/html");
  drawnAt = performance.now();
  document.title = fresh.title;
  for (const old of document.querySelectorAll("[data-live]")) {
    const twin = fresh.getElementById(old.id);
    if (twin) morph(old, twin);
  }
  showLost(false);
}

let drawing = Promise.resolve();
let isQueued = false;

/** Draws the page again. However often it is called, one fetch is out and at most one waits. */
function refresh() {
  if (!isQueued) {
    isQueued = true;
    drawing = drawing.then(() => {
      isQueued = false;
      return redraw().catch(() => showLost(true));
    });
  }
  return drawing;
}

/** @param {number} seconds */
function inWords(seconds) {
  const length = Math.abs(seconds);
  /** @type {[number, number, string][]} */
  const units = [[120, 1, "s"], [7200, 60, "min"], [172_800, 3600, "h"]];
  const [, size, unit] = units.find(([below]) => length < below) ?? [0, 86_400, "days"];
  const span = `${Math.floor(length / size)} ${unit}`;
  return seconds === 0 ? "now" : seconds < 0 ? `${span} ago` : `in ${span}`;
}

function tick() {
  const passed = Math.floor((performance.now() - drawnAt) / 1000);
  for (const time of document.querySelectorAll("[data-offset]")) {
    const offset = Number(time.getAttribute("data-offset"));
    const words = inWords(offset > 0 ? Math.max(offset - passed, 0) : offset - passed);
    if (time.textContent !== words) time.textContent = words;
  }
}

/**
 * @param {HTMLElement} monitor
 * @param {{at: string, peer: string, sent: boolean, text: string}} traffic
 */
function showTraffic(monitor, { at, peer, sent, text }) {
  const isAtEnd = monitor.scrollHeight - monitor.scrollTop - monitor.clientHeight < 30;
  const cell = (/** @type {string} */ tag, /** @type {string} */ textContent, className = "") =>
    Object.assign(document.createElement(tag), { textContent, className });
  const line = cell("li", "", sent ? "sent" : "");
  line.append(
    cell("time", at.slice(11, 19)),
    cell("b", `${sent ? "→" : "←"} ${peer}`),
    cell("span", text, text.startsWith("[") ? "remark" : ""),
  );
  monitor.append(line);
  if (monitor.childElementCount > MONITOR_LINES) monitor.firstElementChild?.remove();
  if (isAtEnd) monitor.scrollTop = monitor.scrollHeight;
}

/** @type {EventSource | undefined} */
let events;
let watchdog = 0;

function hangUp() {
  events?.close();
  clearTimeout(watchdog);
}

/** @param {number} wait */
function listenAgainIn(wait) {
  clearTimeout(watchdog);
  watchdog = window.setTimeout(() => {
    showLost(true);
    listen();
  }, wait);
}

/**
 * A browser opens only six connections to a host. A hidden tab gives its own up, so that a few
 * forgotten tabs cannot keep the TX-stop button from getting through.
 */
function listen() {
  hangUp();
  if (document.hidden) return;
  const monitor = document.getElementById("monitor");
  events = new EventSource(`${prefix}/Events/live${monitor ? "?monitor=true" : ""}`);
  listenAgainIn(SILENCE_LIMIT_MS);
  for (const name of ["change", "alive"]) {
    events.addEventListener(name, () => listenAgainIn(SILENCE_LIMIT_MS));
  }
  events.addEventListener("change", refresh);
  events.addEventListener("traffic", ({ data }) => monitor && showTraffic(monitor, JSON.parse(data)));
  events.onerror = () => {
    events?.close();
    refresh();
    listenAgainIn(2000);
  };
}

document.addEventListener("visibilitychange", listen);
addEventListener("pagehide", hangUp);
addEventListener("pageshow", listen);
setInterval(tick, 1000);
