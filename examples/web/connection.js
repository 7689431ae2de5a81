// The connection's badge and dialog: where the node is, and a token, pasted or got by pairing.
/* global Slot, element, complain */
/* exported startConnection */
"use strict";

const LINK_WORDS = {
  connecting: ["Connecting…", ""],
  connected: ["Connected", ""],
  offline: ["Reconnecting…", "The node does not answer. Check that it is running at this address."],
  "needs-token": ["Needs a token", "The node wants a valid token. Pair, or paste one."],
  elsewhere: ["Open in another tab", "Another tab has taken over. Connect to use this one."],
};

const DIALOG = `
  <dialog id="connection" aria-labelledby="connection-title">
    <form>
      <h2 id="connection-title">Connect to your node</h2>
      <label>Node address
        <input name="node" type="url" required pattern="https?://.+" spellcheck="false">
      </label>
      <label>Token, if the node asks for one
        <input name="token" type="password" autocomplete="off">
      </label>
      <p class="quiet">Or press Pair, then Allow in the window that opens.</p>
      <p class="trouble" role="status"></p>
      <div class="actions">
        <button name="close" type="button" class="plain">Close</button>
        <button name="pair" type="button" class="plain">Pair</button>
        <button>Connect</button>
      </div>
    </form>
  </dialog>`;

/**
 * Asks the node's operator for a token.
 * @param {string} node
 * @param {string} app
 * @param {(token: string) => void} keep
 */
function pair(node, app, keep) {
  const query = new URLSearchParams({ app, origin: location.origin });
  const popup = window.open(`${node}/pair?${query}`, "_blank", "popup,width=520,height=480");
  if (!popup) return complain("The browser blocked the pairing window. Allow pop-ups here.");
  window.onmessage = ({ source, origin, data }) => {
    // The port that serves apps sends the window on to the dashboard's, so the ports may differ.
    const isNode = URL.canParse(origin) && new URL(origin).hostname === new URL(node).hostname;
    if (source !== popup || !isNode || data?.type !== "dapps-token") return;
    popup.close();
    keep(data.token);
  };
}

/** @returns {Settings} */
function firstSettings(/** @type {string} */ app) {
  const servedBy = /^(https?:[^?#]*)\/apps\//.exec(location.href)?.[1];
  const clientId = `${app}-${crypto.getRandomValues(new BigUint64Array(1))[0].toString(16)}`;
  // Not "localhost": pairing needs the operator's login, which is made at this address.
  return { node: servedBy ?? "http://127.0.0.1:5000", token: "", clientId };
}

/**
 * Connects `slot` with the stored settings, or asks for them at the first run.
 * @param {Slot} slot
 * @param {Store} store
 * @param {() => Promise<void>} load Reads the stored mail, which another tab may have changed.
 */
async function startConnection(slot, store, load) {
  await load();
  await Slot.loadLibrary();
  const [stored] = await store.all("settings");
  const settings = stored ?? { key: "connection", ...firstSettings(slot.app) };

  document.body.insertAdjacentHTML("beforeend", DIALOG);
  const badge = element("#link", HTMLButtonElement);
  const dialog = element("#connection", HTMLDialogElement);
  const form = element("form", HTMLFormElement, dialog);
  const node = element("[name=node]", HTMLInputElement, form);
  const token = element("[name=token]", HTMLInputElement, form);
  node.value = settings.node;
  token.value = settings.token;

  function address() {
    const url = new URL(node.value);
    return url.origin + url.pathname.replace(/\/+$/, "");
  }

  let closeWhenConnected = false;
  async function connect() {
    Object.assign(settings, { node: address(), token: token.value.trim() });
    await store.put("settings", settings);
    if (slot.state === "elsewhere") await load();
    closeWhenConnected = true;
    slot.connect(settings);
  }

  slot.addEventListener("change", () => {
    const [label, trouble] = LINK_WORDS[slot.state];
    badge.textContent = label;
    badge.dataset.state = slot.state;
    element(".trouble", HTMLElement, form).textContent = trouble;
    if (slot.state === "needs-token" && !dialog.open) dialog.showModal();
    if (slot.state === "connected" && closeWhenConnected) {
      closeWhenConnected = false;
      dialog.close();
    }
  });
  badge.onclick = () => dialog.showModal();
  // One node's token must not be sent to another.
  node.oninput = () => (token.value = "");
  element("[name=close]", HTMLElement, form).onclick = () => dialog.close();
  element("[name=pair]", HTMLElement, form).onclick = () => {
    if (!node.reportValidity()) return;
    const asked = address();
    pair(asked, slot.app, (granted) => {
      node.value = asked;
      token.value = granted;
      connect().catch(complain);
    });
  };
  form.onsubmit = (event) => {
    event.preventDefault();
    connect().catch(complain);
  };

  if (stored) slot.connect(settings);
  else dialog.showModal();
}
