// Small helpers for both pages. Whatever came from the air goes in by `textContent`, never as HTML.
/* exported element, fromTemplate, complain, parseJson, station, formatTime */
"use strict";

/**
 * @template {Element} T
 * @param {string} selector
 * @param {new () => T} type
 * @param {ParentNode} within
 * @returns {T}
 */
function element(selector, type, within = document) {
  const found = within.querySelector(selector);
  if (!(found instanceof type)) throw new Error(`The page has no ${selector}.`);
  return found;
}

/**
 * A copy of a <template>, in which the element of each class in `texts` has that text.
 * @param {string} id
 * @param {Record<string, string>} texts
 */
function fromTemplate(id, texts) {
  const template = element(`#${id}`, HTMLTemplateElement);
  const copy = element("*", HTMLElement, document.importNode(template.content, true));
  for (const [name, text] of Object.entries(texts)) {
    element(`.${name}`, HTMLElement, copy).textContent = text;
  }
  return copy;
}

/**
 * Each task hands its failure to this, since a page from disk is not told of uncaught errors.
 * @param {unknown} error
 */
function complain(error) {
  const banner = element("#problem", HTMLElement);
  const text = error instanceof Error ? error.message || error.name : String(error);
  element("span", HTMLElement, banner).textContent = text;
  element("button", HTMLElement, banner).onclick = () => (banner.hidden = true);
  banner.hidden = false;
}

/** @param {string} text @returns {any} */
function parseJson(text) {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/** One spelling for each station: n0aaa-0 is N0AAA. */
function station(/** @type {string} */ callsign) {
  return callsign.trim().toUpperCase().replace(/-0$/, "");
}

/** @param {string | number} when */
function formatTime(when) {
  const date = new Date(when);
  if (Number.isNaN(date.getTime())) return "No date";
  const now = new Date();
  const day = date.toDateString() === now.toDateString() ? undefined : "numeric";
  const year = date.getFullYear() === now.getFullYear() ? undefined : "numeric";
  const month = day && "short";
  return date.toLocaleString([], { year, month, day, hour: "numeric", minute: "2-digit" });
}
