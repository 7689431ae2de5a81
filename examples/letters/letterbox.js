// The letters, and their way to and from the node. Each change is stored before it is acted on.
/* global Slot, Store, Refusal, complain, parseJson, station */
/* exported Letterbox */
"use strict";

/**
 * @typedef {"unsent" | "refused" | "queued" | "forwarded" | "delivered" | "expired" | "dropped"} State
 * @typedef {object} Letter
 * @property {string} key The peer and the payload, which holds the time to the millisecond.
 * @property {string} peer
 * @property {string} subject
 * @property {string} body
 * @property {string} ts When it was written, by its author's clock.
 * @property {boolean} unread
 * @property {State} [state] Only a letter written here has one.
 * @property {string} [reason]
 * @property {string} [id] The node's name for a letter written here.
 */

const TTL = 7 * 24 * 3600;

/** Dispatches "change" whenever a letter does. */
class Letterbox extends EventTarget {
  store = new Store("letters");
  slot = new Slot("letters", {
    in: (message) => this.#receive(message),
    status: (news) => this.#track(news),
  });
  /** @type {Map<string, Letter>} */
  #letters = new Map();
  /** Letters published on this connection whose ids are not yet known. @type {Set<Letter>} */
  #nameless = new Set();

  constructor() {
    super();
    this.slot.addEventListener("change", () => {
      this.#nameless.clear();
      const unsent = this.letters().filter((letter) => letter.state === "unsent");
      for (const letter of unsent) this.#post(letter).catch(complain);
    });
  }

  /** @param {{subject: string, body: string, ts: string}} letter */
  static encode({ subject, body, ts }) {
    return JSON.stringify({ v: 1, subject, body, ts });
  }

  async load() {
    for (const letter of await this.store.all("mail")) this.#letters.set(letter.key, letter);
    this.dispatchEvent(new Event("change"));
  }

  /** Oldest first by their authors' clocks, since mail may arrive in any order. */
  letters() {
    return [...this.#letters.values()].sort((a, b) => Number(a.ts > b.ts) - Number(a.ts < b.ts));
  }

  /** Resolves once the letter is stored. It goes to the node as soon as there is one. */
  async write(/** @type {{peer: string, subject: string, body: string}} */ draft) {
    const dated = { ...draft, ts: new Date().toISOString(), unread: false };
    /** @type {Letter} */
    const letter = { ...dated, key: `${draft.peer} ${Letterbox.encode(dated)}`, state: "unsent" };
    await this.#add(letter);
    this.#post(letter).catch(complain);
  }

  /** @param {Letter} letter */
  async sendAgain(letter) {
    await this.#update(letter, { state: "unsent", id: undefined, reason: undefined });
    await this.#post(letter);
  }

  /** @param {Letter} letter */
  markRead(letter) {
    return this.#update(letter, { unread: false });
  }

  /** @param {Letter} letter */
  async #post(letter) {
    if (this.slot.state !== "connected" || this.#nameless.has(letter)) return;
    this.#nameless.add(letter);
    const properties = { "dapps-ttl": String(TTL), "dapps-receipt": "1" };
    try {
      await this.slot.send(letter.peer, this.#payload(letter), properties);
    } catch (error) {
      // After a lost connection it stays unsent. Should it then go twice, the reader keeps one.
      if (!(error instanceof Refusal)) return;
      this.#nameless.delete(letter);
      return this.#update(letter, { state: "refused", reason: error.message });
    }
    if (letter.state === "unsent") await this.#update(letter, { state: "queued" });
  }

  /** @param {{id: string, destCallsign: string, state: State, reason: string | null, totalBytes: number}} news */
  async #track({ id, destCallsign, state, reason, totalBytes }) {
    const peer = station(destCallsign);
    // A PUBACK carries no id, so a letter's first status is known by its address and length.
    const letter =
      this.letters().find((sent) => sent.peer === peer && sent.id === id) ??
      [...this.#nameless].find(
        (sent) => sent.peer === peer && this.#payload(sent).length === totalBytes,
      );
    if (!letter) return;
    this.#nameless.delete(letter);
    if (letter.state !== "delivered")
      await this.#update(letter, { id, state, reason: reason ?? undefined });
  }

  /** @param {Message} message */
  async #receive({ source, payload }) {
    const json = new TextDecoder().decode(payload);
    const fields = parseJson(json);
    if (fields?.v !== 1) return;
    const peer = station(source);
    const key = `${peer} ${json}`;
    // A repeat has the key of its first copy, and a letter to oneself has that of the sent copy.
    const known = this.#letters.get(key);
    if (known?.state) await this.#update(known, { state: "delivered" });
    if (known) return;
    const text = (/** @type {unknown} */ value, otherwise = "") =>
      typeof value === "string" ? value : otherwise;
    const ts = text(fields.ts, new Date().toISOString());
    await this.#add({
      key,
      peer,
      subject: text(fields.subject),
      body: text(fields.body),
      ts,
      unread: true,
    });
  }

  /** @param {Letter} letter */
  #payload(letter) {
    return new TextEncoder().encode(Letterbox.encode(letter));
  }

  /** @param {Letter} letter */
  async #add(letter) {
    await this.store.put("mail", letter);
    this.#letters.set(letter.key, letter);
    this.dispatchEvent(new Event("change"));
  }

  /** @param {Letter} letter @param {Partial<Letter>} changes */
  #update(letter, changes) {
    return this.#add(Object.assign(letter, changes));
  }
}
