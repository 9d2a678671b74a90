// The server renders every page. This keeps the overview fresh, and eases long forms.
"use strict";

const PAGE_MS = 2000;
const PLOT_MS = 10000;
const main = document.querySelector("main");

// Only what has changed is touched, so a tap is not lost and a plot does not flicker.
function update(shown, fresh) {
  if (shown.nodeType !== Node.ELEMENT_NODE || shown.nodeName !== fresh.nodeName) {
    if (!shown.isEqualNode(fresh)) shown.replaceWith(fresh);
  } else if (shown.nodeName === "IMG") {
    if (shown.dataset.live !== fresh.dataset.live) shown.replaceWith(fresh);
  } else if (!shown.cloneNode().isEqualNode(fresh.cloneNode())) {
    shown.replaceWith(fresh);
  } else {
    const before = [...shown.childNodes];
    const after = [...fresh.childNodes];
    after.forEach((node, i) => (before[i] ? update(before[i], node) : shown.append(node)));
    before.slice(after.length).forEach((node) => node.remove());
  }
}

async function refresh() {
  let fresh = null;
  try {
    const reply = await fetch(location.href, { signal: AbortSignal.timeout(10000) });
    if (reply.status === 401) return location.reload();
    const page = new DOMParser().parseFromString(await reply.text(), "text/html");
    fresh = page.querySelector("main[data-refresh]");
  } catch {
    // The banner says so.
  }
  if (fresh) update(main, fresh);
  document.getElementById("lost").hidden = Boolean(fresh);
  setTimeout(refresh, PAGE_MS);
}

function redraw() {
  for (const plot of document.querySelectorAll("img[data-live]")) {
    const address = new URL(plot.dataset.live, location.href);
    address.searchParams.set("at", Date.now());
    plot.src = address;
  }
}

if ("refresh" in main.dataset) {
  setTimeout(refresh, PAGE_MS);
  setInterval(redraw, PLOT_MS);
  setTimeout(() => document.querySelectorAll(".flash").forEach((note) => note.remove()), 15000);
}

for (const button of document.querySelectorAll("button[data-field]")) {
  button.addEventListener("click", () => {
    for (const radio of button.form.querySelectorAll("input[type=radio]")) {
      if (radio.dataset.field === button.dataset.field) radio.checked = radio.value === button.value;
    }
  });
}

for (const form of document.querySelectorAll("form[data-most-bytes]")) {
  form.addEventListener("change", () => {
    const inputs = [...form.querySelectorAll("input[type=file]")];
    const bytes = inputs.flatMap((input) => [...input.files]).reduce((sum, file) => sum + file.size, 0);
    const most = Number(form.dataset.mostBytes);
    const problem = bytes > most ? `The files may come to ${most / 1e6} MB at most.` : "";
    inputs.forEach((input) => input.setCustomValidity(input.files.length ? problem : ""));
  });
}
