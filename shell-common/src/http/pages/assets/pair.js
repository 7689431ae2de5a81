// Hands the new token to the page that opened this window. That page closes the window.
{
  const shown = document.getElementById("token");
  if (shown && window.opener) {
    const { app, callsign, origin } = shown.dataset;
    const message = { type: "dapps-token", app, callsign, token: shown.textContent };
    window.opener.postMessage(message, origin);
  }
}
