// Conveniences only: the server renders everything, and every page works without this file.
"use strict";

// Replace each [data-live] region with the same region of a newly rendered page, keeping the keyboard's place.
// A region that holds a control names its shape, and stays untouched for as long as that is the same.
function refresh(html) {
  const page = new DOMParser().parseFromString(html, "text/html");
  const focused = document.activeElement;
  for (const region of document.querySelectorAll("[data-live]")) {
    const fresh = page.getElementById(region.id);
    if (!fresh || (fresh.dataset.live || fresh.innerHTML) === (region.dataset.live || region.innerHTML)) continue;
    region.dataset.live = fresh.dataset.live;
    region.replaceChildren(...fresh.childNodes);
  }
  if (!focused.isConnected) document.getElementById(focused.id)?.focus({ preventScroll: true });
}

// The link that `pathwise serve` prints carries its token in the fragment, which no server or proxy logs.
function signInFromLink(form) {
  if (!location.hash) return;
  form.elements.link.value = location.hash.slice(1);
  history.replaceState(null, "", location.pathname);
  form.submit();
}

function acceptDrops(zone) {
  const input = zone.querySelector("input[type=file]");
  // Someone who has opened the form's options is not finished yet.
  const send = () => input.files.length && !input.form.querySelector("details[open]") && input.form.requestSubmit();
  input.addEventListener("change", send);
  // A file dropped beside the zone would otherwise replace the page.
  document.addEventListener("dragover", (event) => {
    event.preventDefault();
    zone.classList.add("over");
  });
  document.addEventListener("dragleave", () => zone.classList.remove("over"));
  document.addEventListener("drop", (event) => {
    zone.classList.remove("over");
    if (event.target.matches("input[type=file]") || !event.dataTransfer.files.length) return;
    event.preventDefault();
    input.files = event.dataTransfer.files;
    send();
  });
}

function previewChanges(form) {
  let edits = 0;
  let timer;
  form.addEventListener("input", () => {
    const edit = ++edits;
    clearTimeout(timer);
    timer = setTimeout(async () => {
      const body = new URLSearchParams(new FormData(form));
      const html = await (await fetch(form.dataset.preview, { method: "POST", body })).text();
      if (edit === edits) refresh(html);
    }, 150);
  });
}

// The server holds each request until the job ends or half a second passes, and redirects once there is a model.
async function follow(job) {
  while (job.querySelector("progress")) {
    const response = await fetch(job.dataset.follow).catch(() => null);
    if (response?.redirected) return location.replace(response.url);
    if (response?.ok) refresh(await response.text());
    else await new Promise((resume) => setTimeout(resume, 2000));
  }
}

// A second click must not upload or fit twice. A download never leaves the page, so its form stays free.
function sendOnce(form) {
  form.addEventListener("submit", (event) => {
    if (form.hasAttribute("aria-busy")) event.preventDefault();
    form.setAttribute("aria-busy", "true");
  });
  window.addEventListener("pageshow", () => form.removeAttribute("aria-busy"));
}

// A file's text goes into a field, where it stays from one try to the next. A browser would forget the file itself.
function readInto(chooser) {
  chooser.parentElement.hidden = false;
  chooser.addEventListener("change", async () => {
    if (chooser.files.length) document.getElementById(chooser.dataset.into).value = await chooser.files[0].text();
  });
}

document.querySelectorAll("[data-into]").forEach(readInto);
document.querySelectorAll("form[data-link]").forEach((form) => {
  signInFromLink(form);
  window.addEventListener("hashchange", () => signInFromLink(form));
});
document.querySelectorAll("form[data-once]").forEach(sendOnce);
document.querySelectorAll("form[data-preview]").forEach(previewChanges);
document.querySelectorAll("[data-follow]").forEach(follow);
document.querySelectorAll(".drop").forEach(acceptDrops);
