// Every page works without this script. It only adds comforts.
"use strict";

const { root, owner, idle } = document.body.dataset;
const DOUBLE_CLICK_MS = 4000;
const POLL_MS = 1000;

function tellTimeZone() {
  const zone = Intl.DateTimeFormat().resolvedOptions().timeZone;
  const secure = location.protocol === "https:" ? "; Secure" : "";
  document.cookie = `lagwise_zone=${zone}; Path=${root}; SameSite=Lax${secure}`;
}

// What has been sent is on the server. This keeps what has not, for this tab and this person.
function rememberTyping(form) {
  const key = `${owner} ${form.getAttribute("action")}`;
  const inputs = [...form.elements].filter((x) => x.name && !["hidden", "file", "password"].includes(x.type));
  const isTicked = (x) => x.type === "radio" || x.type === "checkbox";
  const nameOf = (x) => (x.type === "radio" ? `${x.name}=${x.value}` : x.name);
  const kept = JSON.parse(sessionStorage.getItem(key) ?? "{}");
  for (const x of inputs.filter((x) => nameOf(x) in kept)) {
    x[isTicked(x) ? "checked" : "value"] = kept[nameOf(x)];
  }
  form.addEventListener("input", () => {
    const typed = inputs.map((x) => [nameOf(x), isTicked(x) ? x.checked : x.value]);
    sessionStorage.setItem(key, JSON.stringify(Object.fromEntries(typed)));
  });
}

function forgetWhatWasSent() {
  const here = new URL(location.href);
  if (here.searchParams.has("step")) {
    here.searchParams.delete("step");
    sessionStorage.removeItem(`${owner} ${here.pathname}${here.search}`);
  }
}

// The server does nothing twice, but it shows a new key only in its answer to the first click.
function ignoreDoubleClicks(form) {
  let sentAt = -Infinity;
  // The second half of a double click on one page must not press the next page's button.
  form.querySelector("button").addEventListener("click", (event) => {
    if (event.detail > 1) event.preventDefault();
  });
  form.addEventListener("submit", (event) => {
    if (event.timeStamp - sentAt < DOUBLE_CLICK_MS) event.preventDefault();
    else sentAt = event.timeStamp;
  });
}

// An unattended screen must not go on showing a trial's data.
function leaveWhenIdle() {
  let timer;
  const next = location.pathname + location.search;
  const leave = () => location.replace(`${root}/sign-in?${new URLSearchParams({ next, ended: "yes" })}`);
  const wait = () => {
    clearTimeout(timer);
    timer = setTimeout(leave, idle * 60000);
  };
  document.addEventListener("input", wait);
  wait();
}

async function followProgress() {
  try {
    const reply = await fetch(location.href);
    const fresh = new DOMParser().parseFromString(await reply.text(), "text/html");
    if (!fresh.querySelector("[data-live]")) return location.replace(location.href);
    document.querySelector(".meters").replaceWith(fresh.querySelector(".meters"));
  } catch {
    // The connection may come back.
  }
  setTimeout(followProgress, POLL_MS);
}

tellTimeZone();
document.querySelectorAll("form.asks").forEach(ignoreDoubleClicks);
document.querySelector("[data-forget]")?.addEventListener("submit", () => sessionStorage.clear());
document.querySelector(".problems")?.focus();
for (const link of document.querySelectorAll('a[href="#print"]')) {
  link.hidden = false;
  link.addEventListener("click", (event) => {
    event.preventDefault();
    print();
  });
}
// A browser may bring back a page from its memory, though it was told to keep none.
addEventListener("pageshow", (event) => event.persisted && location.replace(location.href));
if (owner) leaveWhenIdle();
if (document.querySelector("[data-live]")) setTimeout(followProgress, POLL_MS);
forgetWhatWasSent();
document.querySelectorAll("form[data-remember]").forEach(rememberTyping);
