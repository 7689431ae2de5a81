// The page: a conversation for each station, and the editor.
/* global Letterbox, startConnection, complain, element, fromTemplate, station, formatTime */
"use strict";

const STATE_WORDS = {
  unsent: "Waiting for your node",
  refused: "Not sent",
  queued: "Queued at your node",
  forwarded: "On its way",
  delivered: "Delivered",
  expired: "Expired",
  dropped: "Dropped",
};
const LONG_LETTER_BYTES = 4096;

const box = new Letterbox();
const main = element("main", HTMLElement);
const thread = element("#thread", HTMLElement);
const form = element("#compose", HTMLFormElement);
const to = element("[name=to]", HTMLInputElement);
const subject = element("[name=subject]", HTMLInputElement);
const body = element("[name=body]", HTMLTextAreaElement);
/** What was being written in the conversations that are not open. @type {Map<string, string[]>} */
const drafts = new Map();
/** The station whose conversation is open, or "" for a new letter. */
let openPeer = "";

function render() {
  const letters = box.letters();
  const unread = letters.filter((letter) => letter.unread);
  document.title = unread.length ? `(${unread.length}) Letters` : "Letters";

  const latest = new Map(letters.map((letter) => [letter.peer, letter]));
  const newestFirst = letters.filter((letter) => latest.get(letter.peer) === letter).reverse();
  element("#peers", HTMLElement).replaceChildren(
    ...newestFirst.map((last) => peerRow(last, unread)),
  );
  element("#nothing", HTMLElement).hidden = letters.length > 0;

  const wasAtEnd = thread.scrollHeight - thread.scrollTop - thread.clientHeight < 40;
  thread.replaceChildren(...letters.filter((letter) => letter.peer === openPeer).map(letterRow));
  if (wasAtEnd) thread.scrollTop = thread.scrollHeight;

  const inView = !document.hidden && thread.offsetParent !== null;
  for (const letter of unread)
    if (inView && letter.peer === openPeer) box.markRead(letter).catch(complain);
}

/** @param {Letter} last @param {Letter[]} unread */
function peerRow({ peer, ts, subject, body }, unread) {
  const count = unread.filter((letter) => letter.peer === peer).length;
  const gist = (subject || body).slice(0, 100);
  const row = fromTemplate("conversation", {
    peer,
    time: formatTime(ts),
    gist,
    unread: `${count || ""}`,
  });
  const button = element("button", HTMLElement, row);
  button.setAttribute("aria-current", String(peer === openPeer));
  button.onclick = () => openConversation(peer);
  return row;
}

/** @param {Letter} letter */
function letterRow(letter) {
  const { subject, body, ts, state, reason } = letter;
  const words = state ? [STATE_WORDS[state], reason].filter(Boolean).join(": ") : "";
  const row = fromTemplate("letter", { subject, body, time: formatTime(ts), state: words });
  if (state) row.dataset.state = state;
  if (state === "refused" || state === "expired" || state === "dropped") {
    row.classList.add("failed");
    Object.assign(element("button", HTMLElement, row), {
      hidden: false,
      onclick: () => box.sendAgain(letter).catch(complain),
    });
  }
  return row;
}

/** @param {string} peer */
function openConversation(peer, view = "thread") {
  drafts.set(openPeer, [subject.value, body.value]);
  [subject.value, body.value] = drafts.get(peer) ?? ["", ""];
  openPeer = peer;
  main.dataset.view = view;
  main.classList.toggle("blank", !peer);
  element("#peer", HTMLElement).textContent = peer || "New letter";
  to.hidden = to.disabled = peer !== "";
  showLength();
  render();
  thread.scrollTop = thread.scrollHeight;
}

function showLength() {
  const draft = { subject: subject.value.trim(), body: body.value, ts: new Date().toISOString() };
  const bytes = new Blob([Letterbox.encode(draft)]).size;
  const long = bytes > LONG_LETTER_BYTES;
  const note = element("#length", HTMLElement);
  note.classList.toggle("long", long);
  note.textContent =
    body.value && `${bytes} bytes${long ? ", which is long for a radio link" : ""}`;
  body.setCustomValidity(body.value.trim() ? "" : "Write something first.");
}

/** @param {SubmitEvent} event */
async function send(event) {
  event.preventDefault();
  const peer = openPeer || station(to.value);
  // Until the letter is stored, a second click must not send it twice nor the editor lose it.
  main.inert = true;
  try {
    await box.write({ peer, subject: subject.value.trim(), body: body.value });
  } finally {
    main.inert = false;
  }
  form.reset();
  openConversation(peer);
  body.focus();
}

box.addEventListener("change", render);
document.addEventListener("visibilitychange", render);
element("#new", HTMLElement).onclick = () => {
  openConversation("");
  to.focus();
};
element("#back", HTMLElement).onclick = () => openConversation("", "list");
form.oninput = showLength;
form.onsubmit = (event) => send(event).catch(complain);
openConversation("", "list");
startConnection(box.slot, box.store, () => box.load()).catch(complain);
