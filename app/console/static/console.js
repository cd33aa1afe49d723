// Every page works without this script. It only adds comforts.
"use strict";

// page.html sets these. The last two are there only when someone is signed in.
const { root: consoleRoot, owner: callerId, idle: idleMinutes } = document.body.dataset;
const DOUBLE_CLICK_MS = 4000;
const POLL_MS = 1000;
const MS_PER_MINUTE = 60000;
const TYPES_NOT_REMEMBERED = ["hidden", "file", "password"];

function putTimeZoneInCookie() {
  const zone = Intl.DateTimeFormat().resolvedOptions().timeZone;
  const secure = location.protocol === "https:" ? "; Secure" : "";
  document.cookie = `lagwise_zone=${zone}; Path=${consoleRoot}; SameSite=Lax${secure}`;
}

function storageKey(formUrl) {
  return `${callerId} ${formUrl}`;
}

// The radio buttons of one choice share a name, so each is told apart by its value.
function inputKey(input) {
  return input.type === "radio" ? `${input.name}=${input.value}` : input.name;
}

function answerProperty(input) {
  return input.type === "radio" || input.type === "checkbox" ? "checked" : "value";
}

// What has been sent is on the server. This keeps what has not, for this tab and this person.
function rememberTyping(form) {
  const key = storageKey(form.getAttribute("action"));
  const inputs = [...form.elements].filter(
    (input) => input.name && !TYPES_NOT_REMEMBERED.includes(input.type),
  );

  const remembered = JSON.parse(sessionStorage.getItem(key) ?? "{}");
  for (const input of inputs) {
    if (inputKey(input) in remembered) {
      input[answerProperty(input)] = remembered[inputKey(input)];
    }
  }

  form.addEventListener("input", () => {
    const answers = inputs.map((input) => [inputKey(input), input[answerProperty(input)]]);
    sessionStorage.setItem(key, JSON.stringify(Object.fromEntries(answers)));
  });
}

// Hide the questions and options that an earlier answer rules out. They are disabled too, so that
// what was typed before that answer changed is not sent.
function hideWhatIsNotAsked(form) {
  const conditionalParts = form.querySelectorAll("[data-if]");
  const update = () => {
    for (const part of conditionalParts) {
      // An answer that is itself hidden counts as blank. It comes earlier, so it is up to date.
      const question = form.querySelector(`[name="${part.dataset.if}"]`);
      const isAsked = !question.closest("[data-if][hidden]");
      const answer = isAsked ? form.elements[part.dataset.if].value : "";
      part.hidden = !part.dataset.is.split(" ").includes(answer);
    }
    for (const control of form.querySelectorAll("input, select, textarea, option")) {
      control.disabled = Boolean(control.closest("[data-if][hidden]"));
    }
    for (const option of form.querySelectorAll("option[hidden]:checked")) {
      option.parentElement.value = "";
    }
  };
  if (conditionalParts.length) {
    form.addEventListener("change", update);
    update();
  }
}

// An address with a step comes after a task's form, so the server has that form's answers.
function forgetWhatWasSent() {
  const url = new URL(location.href);
  if (url.searchParams.has("step")) {
    url.searchParams.delete("step");
    sessionStorage.removeItem(storageKey(url.pathname + url.search));
  }
}

function forgetTypingOnSignOut() {
  const signOutForm = document.querySelector("[data-forget]");
  signOutForm?.addEventListener("submit", () => sessionStorage.clear());
}

// The server does nothing twice, but it shows a new key only in its answer to the first click.
function ignoreDoubleClicks(form) {
  let sentAt = -Infinity;
  // The second half of a double click on one page must not press the next page's button.
  form.querySelector("button").addEventListener("click", (event) => {
    const clickCount = event.detail;
    if (clickCount > 1) event.preventDefault();
  });
  form.addEventListener("submit", (event) => {
    if (event.timeStamp - sentAt < DOUBLE_CLICK_MS) {
      event.preventDefault();
    } else {
      sentAt = event.timeStamp;
    }
  });
}

function enablePrintLinks() {
  for (const link of document.querySelectorAll('a[href="#print"]')) {
    link.hidden = false;
    link.addEventListener("click", (event) => {
      event.preventDefault();
      print();
    });
  }
}

function fetchPageAgain() {
  location.replace(location.href);
}

// A browser may bring back a page from its memory, though it was told to keep none.
function refetchIfRestored() {
  addEventListener("pageshow", (event) => {
    if (event.persisted) fetchPageAgain();
  });
}

// An unattended screen must not go on showing a trial's data.
function leaveWhenIdle() {
  const query = new URLSearchParams({ next: location.pathname + location.search, ended: "yes" });
  const leave = () => location.replace(`${consoleRoot}/sign-in?${query}`);
  let timer;
  const restartTimer = () => {
    clearTimeout(timer);
    timer = setTimeout(leave, idleMinutes * MS_PER_MINUTE);
  };
  document.addEventListener("input", restartTimer);
  restartTimer();
}

// Keep a live page's progress bar up to date, and show the whole page anew once the work ends.
async function followProgress() {
  try {
    const response = await fetch(location.href);
    const freshPage = new DOMParser().parseFromString(await response.text(), "text/html");
    if (!freshPage.querySelector("[data-live]")) {
      fetchPageAgain();
      return;
    }
    document.querySelector(".meters").replaceWith(freshPage.querySelector(".meters"));
  } catch {
    // The connection may come back.
  }
  setTimeout(followProgress, POLL_MS);
}

putTimeZoneInCookie();
document.querySelectorAll("form.asks").forEach(ignoreDoubleClicks);
forgetTypingOnSignOut();
document.querySelector(".problems")?.focus();
enablePrintLinks();
refetchIfRestored();
if (callerId) leaveWhenIdle();
if (document.querySelector("[data-live]")) setTimeout(followProgress, POLL_MS);
forgetWhatWasSent();
document.querySelectorAll("form[data-remember]").forEach(rememberTyping);
document.querySelectorAll("form.asks").forEach(hideWhatIsNotAsked);
