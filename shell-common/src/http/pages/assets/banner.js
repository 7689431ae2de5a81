// Keeps the TX banner current on a page whose reader is not logged in, and so cannot listen for events.
"use strict";

{
  const PAUSE_MS = 2000;
  const PATIENCE_MS = 30_000;

  const check = async () => {
    const [banner, signal] = [document.getElementById("banner"), AbortSignal.timeout(PATIENCE_MS)];
    const gate = await (await fetch(`${document.body.dataset.prefix}/TxControl/status`, { signal })).json();
    if (!banner || (gate.blockReason ?? "") === banner.dataset.reason) return;
    const page = await fetch(location.href, { headers: { Accept: "text/html" }, signal });
    const fresh = new DOMParser().parseFromString(await page.text(), "text/html");
    const twin = fresh.getElementById("banner");
    if (!twin) return;
    banner.dataset.reason = twin.dataset.reason;
    banner.replaceChildren(...twin.childNodes);
    document.title = fresh.title;
  };

  const keepChecking = async () => {
    // The next check makes up for one that fails.
    if (!document.hidden) await check().catch(() => {});
    setTimeout(keepChecking, PAUSE_MS);
  };
  setTimeout(keepChecking, PAUSE_MS);
}
