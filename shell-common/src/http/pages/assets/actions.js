// Sends the pages' forms and buttons to the routes that they name in `data-request`.
/* global prefix, refresh */
"use strict";

/** @typedef {HTMLInputElement | HTMLSelectElement | HTMLTextAreaElement} Field */

/**
 * @template {Element} T
 * @param {string} selector
 * @param {new () => T} kind
 * @param {ParentNode} within
 */
function part(selector, kind, within = document) {
  const found = within.querySelector(selector);
  if (!(found instanceof kind)) throw new Error(`The page has no ${selector}.`);
  return found;
}

/**
 * Gives the reply's JSON, or throws the node's words.
 * @param {string} request A method and a path.
 * @param {object} [body]
 */
async function call(request, body) {
  const [method, path] = request.split(" ");
  const headers = { Accept: "application/json", "Content-Type": "application/json" };
  const reply = await fetch(prefix + path, { method, headers, body: JSON.stringify(body) }).catch(() => {
    throw new Error("The node did not answer, so this may not have been done.");
  });
  const text = (await reply.text()).trim();
  if (reply.status === 401) throw new Error("You are logged out. Reload the page.");
  if (!reply.ok) throw new Error(text || reply.statusText);
  return text ? JSON.parse(text) : {};
}

let toastTimer = 0;

/** @param {string} text */
function toast(text, isBad = false) {
  const shown = part("#toast", HTMLElement);
  Object.assign(shown, { textContent: text, className: isBad ? "bad" : "" });
  clearTimeout(toastTimer);
  toastTimer = window.setTimeout(() => (shown.textContent = ""), isBad ? 10_000 : 4000);
}

/**
 * Says how it went: in the form's own place for that, if it has one.
 * @param {Element} source
 * @param {string} text
 */
function answer(source, text, isBad = true) {
  const output = source.querySelector("output");
  if (output) Object.assign(output, { textContent: text, className: isBad ? "bad" : "good" });
  else if (text) toast(text, isBad);
}

/** @param {HTMLFormElement} form @returns {Field[]} */
function fieldsOf(form) {
  return [.../** @type {NodeListOf<Field>} */ (form.querySelectorAll("[name]:enabled"))];
}

/** @param {Field} field */
function hasChanged(field) {
  if (field.hasAttribute("data-always")) return true;
  if (field instanceof HTMLSelectElement) return !field.selectedOptions[0]?.defaultSelected;
  return field.value !== field.defaultValue;
}

/** @param {HTMLFormElement} form @returns {Record<string, string | boolean>} */
function valuesOf(form) {
  const sent = fieldsOf(form).filter((field) => !("changes" in form.dataset) || hasChanged(field));
  const valueOf = (/** @type {Field} */ field) =>
    field instanceof HTMLInputElement && field.type === "checkbox" ? field.checked : field.value;
  return Object.fromEntries(sent.map((field) => [field.name, valueOf(field)]));
}

/** Shows the parts of a form that suit what is chosen in it. @param {HTMLFormElement} form */
function adapt(form) {
  for (const group of form.querySelectorAll("fieldset")) {
    const [name, value] = group.dataset.when?.split("=") ?? [];
    group.hidden = group.disabled = part(`[name=${name}]`, HTMLSelectElement, form).value !== value;
  }
}

/** @param {string} id @param {Record<string, unknown>} [filled] */
function openDialog(id, filled) {
  const dialog = document.getElementById(id);
  if (!(dialog instanceof HTMLDialogElement)) return;
  const form = part("form", HTMLFormElement, dialog);
  form.reset();
  answer(form, "");
  for (const field of /** @type {NodeListOf<Field>} */ (form.querySelectorAll("[name]"))) {
    const value = filled?.[field.name] ?? null;
    if (value === null) continue;
    if (field instanceof HTMLInputElement && field.type === "checkbox") field.checked = value === true;
    else field.value = String(value);
    if (value !== "") field.closest("details")?.setAttribute("open", "");
  }
  adapt(form);
  dialog.showModal();
}

/** @param {string} question @param {string} verb @returns {Promise<boolean>} */
function agrees(question, verb) {
  const dialog = part("#confirm", HTMLDialogElement);
  part("#question", HTMLElement).textContent = question;
  part("#agree", HTMLElement).textContent = verb;
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => (dialog.onclose = () => resolve(dialog.returnValue === "yes")));
}

/** @param {HTMLElement} source A form, or a button that stands alone. */
async function send(source) {
  // Read first: the row may be drawn again while the question is open.
  const { request = "", confirm, done, body = "{}", secret } = source.dataset;
  if (source.hasAttribute("aria-busy")) return;
  if (confirm && !(await agrees(confirm, source.textContent ?? ""))) return;
  const form = source instanceof HTMLFormElement ? source : undefined;
  source.setAttribute("aria-busy", "true");
  answer(source, "");
  try {
    const reply = await call(request, { ...JSON.parse(body), ...(form && valuesOf(form)) });
    source.closest("dialog")?.close();
    if (done) toast(done.replace("{id}", reply.id));
    if (secret) {
      part("#secret pre", HTMLElement).textContent = reply[secret];
      part("#secret", HTMLElement).hidden = false;
    }
    if (form && "clear" in form.dataset) {
      for (const field of fieldsOf(form)) if (!("keep" in field.dataset)) field.value = "";
    }
    await refresh();
    if (form && "changes" in form.dataset) {
      form.reset();
      form.removeAttribute("data-dirty");
    }
  } finally {
    source.removeAttribute("aria-busy");
  }
}

/** @param {HTMLFormElement} form */
async function testPacketNode(form) {
  const { nodeHost, agwPort = "", rhpPort = "" } = valuesOf(form);
  const query = new URLSearchParams({ host: `${nodeHost}`, agwPort: `${agwPort}`, rhpPort: `${rhpPort}` });
  answer(form, "Testing…", false);
  const { suggested, notes } = await call(`GET /Config/detect-bearer?${query}`);
  answer(form, notes, !suggested);
}

/** Sixteen bytes a line, each after its offset. @param {string} hex */
function hexDump(hex) {
  const line = (/** @type {string} */ digits, /** @type {number} */ index) =>
    `${(index * 16).toString(16).padStart(4, "0")} ${digits.replace(/../g, " $&")}`;
  return (hex.match(/.{1,32}/g) ?? []).map(line).join("\n");
}

/** @param {string} path */
async function preview(path) {
  const { id, destination, byteLength, truncated, textValid, text, hex } = await call(`GET ${path}`);
  const dialog = part("#payload", HTMLDialogElement);
  const isText = textValid && !/[^\P{Cc}\t\r\n]/u.test(text);
  part("h2", HTMLElement, dialog).textContent = `${id} for ${destination}`;
  part("p", HTMLElement, dialog).textContent =
    `${byteLength} bytes of ${isText ? "text" : "data"}${truncated ? ", shown in part" : ""}`;
  part("pre", HTMLElement, dialog).textContent = isText ? text : hexDump(hex);
  dialog.showModal();
}

/** @param {HTMLButtonElement} button */
async function press(button) {
  const { open, fill, preview: path, empty, request } = button.dataset;
  if (open) openDialog(open, fill && JSON.parse(fill));
  else if (path) await preview(path);
  else if (empty) document.getElementById(empty)?.replaceChildren();
  else if (request) await send(button);
  else if ("close" in button.dataset) button.closest("dialog")?.close();
  else if ("test" in button.dataset && button.form?.reportValidity()) await testPacketNode(button.form);
}

document.addEventListener("click", ({ target }) => {
  const button = target instanceof Element ? target.closest("button") : null;
  if (button) press(button).catch((error) => answer(button.form ?? button, error.message));
});

document.addEventListener("submit", (event) => {
  const form = event.target;
  if (!(form instanceof HTMLFormElement) || !form.dataset.request) return;
  event.preventDefault();
  send(form).catch((error) => answer(form, error.message));
});

document.addEventListener("input", ({ target }) => {
  const form = target instanceof Element ? target.closest("form") : null;
  form?.setAttribute("data-dirty", "");
  if (form) adapt(form);
});

if (location.hash === "#compose") openDialog("compose");
