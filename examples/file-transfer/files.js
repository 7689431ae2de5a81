// A binary payload: one line of JSON that describes the file, a newline, then the file's bytes.
/* global Slot, Store, startConnection */
/* global complain, element, fromTemplate, parseJson, station, formatTime */
"use strict";

/**
 * @typedef {{name: string, mime: string, blob: Blob, trouble?: string}} Content
 * @typedef {Content & {key: string, id: string, source: string, ttl?: string, at: number}} Received
 */

const TTL = 24 * 3600;
const BYTES = "application/octet-stream";

const store = new Store("files");
const slot = new Slot("files", { in: receive, progress: showProgress });
const form = element("#send", HTMLFormElement);
const picker = element("[name=file]", HTMLInputElement);
/** The keys of the files on the page. @type {Set<string>} */
const shown = new Set();
/** The rows of files that are still arriving, by sender and id. @type {Map<string, HTMLElement>} */
const arriving = new Map();

/** @param {File} file */
async function wrap(file) {
  const envelope = JSON.stringify({ name: file.name, mime: file.type || BYTES, size: file.size });
  return new Uint8Array(await new Blob([envelope, "\n", file]).arrayBuffer());
}

/** @param {Message} message @returns {Content} */
function unwrap({ id, payload }) {
  const end = payload.indexOf(0x0a);
  const envelope = end > 0 && parseJson(new TextDecoder().decode(payload.subarray(0, end)));
  const readable = envelope?.constructor === Object;
  // A blob has this page's origin, which may be the dashboard's. Under the type that its sender
  // claims, HTML or SVG would run there when opened; as plain bytes it can only be saved.
  const blob = new Blob([payload.subarray(readable ? end + 1 : 0)], { type: BYTES });
  if (!readable) {
    return { name: `${id}.bin`, mime: BYTES, blob, trouble: "It has no readable envelope." };
  }
  const mime = typeof envelope.mime === "string" ? envelope.mime.slice(0, 100) : BYTES;
  return { name: safeName(envelope.name) || `${id}.bin`, mime, blob };
}

/** No folders, no leading dot, and no invisible character that could disguise the extension. */
function safeName(/** @type {unknown} */ name) {
  if (typeof name !== "string") return "";
  const visible = name.slice(-120).replace(/[\p{Cc}\p{Cf}]/gu, "");
  return visible.replace(/^.*[/\\]/s, "").replace(/^[.\s]+/, "");
}

/** @param {Message} message */
async function receive(message) {
  const { id, source, ttl, payload } = message;
  // Ids are short enough to collide, so an id alone does not make a repeat.
  const key = `${source} ${id} ${payload.length}`;
  if (!shown.has(key)) {
    const file = { ...unwrap(message), key, id, source, ttl, at: Date.now() };
    await store.put("mail", file);
    showFile(file);
  }
  endProgress(`${source} ${id}`);
}

/** @param {Received} file */
function showFile({ key, id, source, ttl, at, name, mime, blob, trouble = "" }) {
  const lifeLeft = ttl ? ` · arrived with ${formatDuration(Number(ttl))} to live` : "";
  const [size, time, details] = [
    formatSize(blob.size),
    formatTime(at),
    `${mime} · ${id}${lifeLeft}`,
  ];
  const row = fromTemplate("file", { name, source, size, time, details, trouble });
  const url = URL.createObjectURL(blob);
  Object.assign(element("a", HTMLAnchorElement, row), { href: url, download: name });
  if (/^image\//i.test(mime)) {
    // An <img> knows a raster format by its first bytes. SVG needs its type, so has no preview.
    const preview = element("img", HTMLImageElement, row);
    preview.onload = () => (preview.hidden = false);
    preview.src = url;
  }
  const remove = async () => {
    if (!confirm(`Remove ${name} from this browser? The node no longer has it.`)) return;
    await store.delete("mail", key);
    URL.revokeObjectURL(url);
    shown.delete(key);
    row.remove();
    showWhetherEmpty();
  };
  element("button", HTMLElement, row).onclick = () => remove().catch(complain);
  shown.add(key);
  element("#files", HTMLElement).prepend(row);
  showWhetherEmpty();
}

/** @param {{id: string, source: string, received: number, total: number}} news */
function showProgress({ id, source, received, total }) {
  const key = `${source} ${id}`;
  if (received >= total) return endProgress(key);
  const row = arriving.get(key) ?? fromTemplate("arrival", { source });
  element(".parts", HTMLElement, row).textContent = `${received} of ${total} parts`;
  Object.assign(element("progress", HTMLProgressElement, row), { max: total, value: received });
  if (!arriving.has(key)) element("#arriving", HTMLElement).append(row);
  arriving.set(key, row);
  showWhetherEmpty();
}

/** @param {string} key */
function endProgress(key) {
  arriving.get(key)?.remove();
  arriving.delete(key);
  showWhetherEmpty();
}

function showWhetherEmpty() {
  element("#nothing", HTMLElement).hidden = shown.size + arriving.size > 0;
}

function showChoice() {
  const file = picker.files?.[0];
  // About 100 bytes of payload a second get through at 1200 baud.
  const cost =
    file && `${formatSize(file.size)}, about ${formatDuration(file.size / 100)} at 1200 baud`;
  element("#chosen", HTMLElement).textContent = file?.name ?? "Choose a file";
  element("#cost", HTMLElement).textContent = cost ?? "or drop one here";
}

/** @param {SubmitEvent} event */
async function send(event) {
  event.preventDefault();
  const file = picker.files?.[0];
  if (!file) return;
  const to = station(element("[name=to]", HTMLInputElement).value);
  const [button, outcome] = [
    element("button", HTMLButtonElement, form),
    element("#sent", HTMLElement),
  ];
  button.disabled = true;
  outcome.textContent = `Handing ${file.name} to your node…`;
  try {
    await slot.send(to, await wrap(file), { "dapps-ttl": String(TTL) });
    outcome.textContent = `Your node has ${file.name} for ${to}. You can close this page.`;
    outcome.className = "quiet";
    picker.value = "";
    showChoice();
  } catch (error) {
    outcome.textContent = `Not confirmed: ${/** @type {Error} */ (error).message}`;
    outcome.className = "trouble";
  }
  button.disabled = false;
}

/** @param {number} bytes */
function formatSize(bytes) {
  if (bytes < 1000) return `${bytes} bytes`;
  return bytes < 1e6 ? `${Math.round(bytes / 1e3)} KB` : `${(bytes / 1e6).toFixed(1)} MB`;
}

/** @param {number} seconds */
function formatDuration(seconds) {
  if (seconds < 90) return `${Math.ceil(seconds)} s`;
  return seconds < 5400 ? `${Math.round(seconds / 60)} min` : `${Math.round(seconds / 3600)} h`;
}

async function load() {
  /** @type {Received[]} */
  const files = await store.all("mail");
  for (const file of files.sort((a, b) => a.at - b.at)) if (!shown.has(file.key)) showFile(file);
}

picker.onchange = showChoice;
form.onsubmit = send;
showChoice();
startConnection(slot, store, load).catch(complain);
