// Keeps the page current by fetching it again. The server does all rendering
// and escaping. Without a fresh answer, the verdicts are taken off the page.
"use strict";

const pollEvery = 1000;
const staleAfter = 5000;

const main = document.querySelector("main");
const contact = document.getElementById("contact");
const banner = document.getElementById("lost");
let heard = Date.now(); // when the request that was last answered began

function lose() {
  if (!banner.hidden) return;
  banner.textContent = `Lost contact at ${new Date(heard).toLocaleTimeString()}. ` +
    "Everything below is out of date. Trying again…";
  banner.hidden = false;
  contact.textContent = "no contact";
  document.title = "No contact · samepage";
  document.body.className = "lost";
  for (const card of main.querySelectorAll(".card:has(.verdict)")) {
    card.className = "card";
    card.querySelector(".verdict").textContent = "unknown";
    card.querySelector(".meaning").textContent = "There is no verdict without contact.";
  }
}

// patch changes only what differs, so that selection and focus survive.
function patch(old, fresh) {
  if (old.isEqualNode(fresh)) return;
  const alike = old.cloneNode(false).isEqualNode(fresh.cloneNode(false));
  if (alike && old.childNodes.length === fresh.childNodes.length) {
    const children = [...fresh.childNodes];
    [...old.childNodes].forEach((child, i) => patch(child, children[i]));
  } else if (alike) {
    old.replaceChildren(...fresh.childNodes);
  } else {
    old.replaceWith(fresh);
  }
}

// A clock that went back tells us as little as one that ran on.
const stale = (since) => Math.abs(Date.now() - since) > staleAfter;

async function poll() {
  const began = Date.now();
  try {
    const response = await fetch(location.href, { cache: "no-store", signal: AbortSignal.timeout(staleAfter) });
    const page = new DOMParser().parseFromString(await response.text(), "text/html");
    if (!response.ok || !page.querySelector("main + footer") || stale(began)) throw new Error("no fresh page");
    patch(main, page.querySelector("main"));
    heard = began;
    banner.hidden = true;
    contact.textContent = "live";
    document.title = page.title;
    document.body.className = "live";
  } catch {
    lose();
  }
  setTimeout(poll, pollEvery);
}

// Timers stand still while a device sleeps or a tab is hidden, so look on waking too.
function check() {
  if (!document.hidden && stale(heard)) lose();
}
setInterval(check, 250);
document.addEventListener("visibilitychange", check);
addEventListener("pageshow", check);
poll();
