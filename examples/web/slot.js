// One app's slot on the local node, over MQTT 5 on a WebSocket.
/* global mqtt, complain */
/* exported Slot */
"use strict";

/**
 * @typedef {{node: string, token: string, clientId: string}} Settings
 * @typedef {"connecting" | "connected" | "offline" | "needs-token" | "elsewhere"} LinkState
 * @typedef {{id: string, source: string, ttl?: string, payload: Uint8Array<ArrayBuffer>}} Message
 * @typedef {object} Handlers
 * @property {(message: Message) => Promise<void>} in Stores a message. The ack follows success.
 * @property {(news: any) => unknown} [status]
 * @property {(news: any) => unknown} [progress]
 */

const MQTT_LOCAL = "../node_modules/mqtt/dist/mqtt.min.js";
const MQTT_CDN = "https://cdn.jsdelivr.net/npm/mqtt@5.17.0/dist/mqtt.min.js";
const MQTT_HASH = "sha384-lZUG9jmSBWAyKNozVczkWRUdfxVgKyhOKY1Do0G71s6q+DxHIsq+JAHZNGb9nFoO";

/** @param {Partial<HTMLScriptElement>} attributes */
function loadScript(attributes) {
  return new Promise((onload, onerror) => {
    const script = document.createElement("script");
    document.head.append(Object.assign(script, attributes, { onload, onerror }));
  });
}

/** The node said no, and would say so again. */
class Refusal extends Error {}

/** Dispatches "change" whenever `state` does. */
class Slot extends EventTarget {
  /** Why the node ended a connection, for the reasons that trying again cannot mend. */
  static #FINAL = /** @type {Record<number, LinkState | undefined>} */ ({
    0x86: "needs-token",
    0x87: "needs-token",
    0x8e: "elsewhere",
  });

  /** @type {LinkState} */
  state = "connecting";
  /** @type {import("mqtt").MqttClient | undefined} */
  #client;
  /** @type {Set<(why: Error) => void>} */
  #unanswered = new Set();
  /** @type {ReturnType<typeof setTimeout> | undefined} */
  #retry;
  /** @type {Promise<unknown>} */
  #handling = Promise.resolve();
  #handlers;

  /** @param {string} app @param {Handlers} handlers */
  constructor(app, handlers) {
    super();
    this.app = app;
    this.#handlers = handlers;
  }

  static async loadLibrary() {
    await loadScript({ src: MQTT_LOCAL })
      .catch(() => loadScript({ src: MQTT_CDN, integrity: MQTT_HASH, crossOrigin: "anonymous" }))
      .catch(() => {
        throw new Error("mqtt.js did not load. Go online, or run `npm install` in examples/.");
      });
  }

  /** @param {Settings} settings */
  connect(settings) {
    this.#hangUp("connecting");
    this.#dial(settings);
  }

  /**
   * Resolves once the node has the message on disk.
   * @param {string} callsign
   * @param {Uint8Array} payload
   * @param {Record<string, string>} userProperties
   * @returns {Promise<void>}
   */
  send(callsign, payload, userProperties) {
    return new Promise((resolve, reject) => {
      if (this.state !== "connected") throw new Error("the node is not connected");
      this.#unanswered.add(reject);
      const topic = `dapps/out/${this.app}/${callsign}`;
      const bytes = /** @type {Buffer} */ (payload);
      this.#client?.publish(
        topic,
        bytes,
        { qos: 1, properties: { userProperties } },
        (error, ack) => {
          this.#unanswered.delete(reject);
          if (!error) return resolve();
          if (ack?.cmd !== "puback") return reject(error);
          reject(
            new Refusal(`the node refused it: ${ack.properties?.reasonString ?? error.message}`),
          );
        },
      );
    });
  }

  /** @param {Settings} settings */
  #dial(settings) {
    const client = mqtt.connect(`${settings.node.replace(/^http/, "ws")}/mqtt`, {
      protocolVersion: 5,
      clientId: settings.clientId,
      ...(settings.token && { username: this.app, password: settings.token }),
      // Status is not retained, but a lasting session collects it while the page is closed.
      clean: !this.#handlers.status,
      properties: { sessionExpiryInterval: this.#handlers.status ? 7 * 24 * 3600 : 0 },
      // A fresh client for each attempt, so that nothing is sent again behind the app's back.
      reconnectPeriod: 0,
    });
    this.#client = client;
    /** @type {LinkState | undefined} */
    let final;
    client.on("error", (error) => (final ??= Slot.#FINAL["code" in error ? +error.code : 0]));
    client.on("disconnect", (packet) => (final ??= Slot.#FINAL[packet.reasonCode ?? 0]));
    client.on("close", () => {
      if (client !== this.#client) return;
      this.#hangUp(final ?? "offline");
      if (!final) this.#retry = setTimeout(() => this.#dial(settings), 2000);
    });
    client.on("connect", () => {
      const topics = Object.keys(this.#handlers).map((kind) => `dapps/${kind}/${this.app}`);
      client.subscribe(topics, { qos: 1 });
      this.#enter("connected");
    });
    client.on("message", (_topic, _payload, packet) => {
      // One at a time, so that a repeat finds the first copy already stored.
      this.#handling = this.#handling.then(() => this.#handle(client, packet)).catch(complain);
    });
  }

  /** @param {import("mqtt").MqttClient} client @param {import("mqtt").IPublishPacket} packet */
  async #handle(client, { topic, payload: bytes, properties }) {
    const kind = topic.split("/")[1];
    const payload = new Uint8Array(/** @type {Buffer} */ (bytes));
    if (kind === "status" || kind === "progress") {
      return this.#handlers[kind]?.(JSON.parse(new TextDecoder().decode(payload)));
    }
    const about = /** @type {Record<string, string>} */ (properties?.userProperties ?? {});
    const { "dapps-id": id, "dapps-source": source, "dapps-ttl": ttl } = about;
    if (!id || !source) return;
    await this.#handlers.in({ id, source, ttl, payload });
    client.publish(`dapps/ack/${this.app}`, id, { qos: 1 }, () => {});
  }

  /** @param {LinkState} state */
  #hangUp(state) {
    const client = this.#client;
    this.#client = undefined;
    clearTimeout(this.#retry);
    for (const reject of this.#unanswered)
      reject(new Error("the node went away before it answered"));
    this.#unanswered.clear();
    client?.end(true);
    this.#enter(state);
  }

  /** @param {LinkState} state */
  #enter(state) {
    this.state = state;
    this.dispatchEvent(new Event("change"));
  }
}
