"use strict";

const field = (id) => document.getElementById(id);
const form = document.querySelector("form");
const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));
const amount = (value) => value.toLocaleString("en-US", { maximumFractionDigits: Math.abs(value) < 100 ? 2 : 0 });
const POLL_RETRIES = 30;
let jobPath = null;

class Refusal extends Error {
  constructor(problem) {
    super(problem.detail || problem.title);
    this.status = problem.status;
    this.faults = problem.errors || [];
  }
}

// Paths are relative, so that the page works behind a proxy that adds a prefix.
async function call(path, options = {}) {
  const key = field("key").value.trim();
  const reply = await fetch(path, { ...options, headers: { ...options.headers, ...(key && { "X-API-Key": key }) } });
  if (reply.ok) return reply;
  throw new Refusal(await reply.json().catch(() => ({ status: reply.status, title: `The service answered ${reply.status}.` })));
}

function upload() {
  const body = new FormData();
  if (field("own").checked) {
    if (!field("request").files.length) throw new Refusal({ title: "Choose a request file. The sample shows what it holds." });
    for (const name of ["request", "trades", "csa", "quotes", "fixings"]) for (const file of field(name).files) body.append(name, file);
    for (const name of ["date_order", "decimal", "encoding", "sheet"]) if (field(name).value) body.append(name, field(name).value);
    for (const choice of field("column").value.split(";")) body.append("column", choice);
  } else if (field("book").checked) {
    for (const link of field("book-files").children) {
      const bytes = Uint8Array.from(atob(link.href.split(",")[1]), (char) => char.charCodeAt(0));
      body.append(link.dataset.field, new Blob([bytes]), link.download);
    }
  } else {
    body.append("request", new Blob([form.querySelector("[name=source]:checked").dataset.request]), "request.json");
  }
  for (const name of ["exposure", "hedges", "allocation"]) body.append(name, field(name).checked);
  return body;
}

async function follow() {
  for (let failures = 0; ; await pause(100)) {
    let job;
    try {
      job = await (await call(`${jobPath}?limit=1`, { headers: { Prefer: "wait=1" } })).json();
      failures = 0;
    } catch (error) {
      if ((error.status < 500 && error.status !== 429) || ++failures > POLL_RETRIES) throw error;
      field("status").textContent = "The service is not answering. Trying again…";
      await pause(2000);
      continue;
    }
    if (job.status === "done") return;
    if (job.status === "failed") throw new Refusal(job.error);
    if (job.status === "cancelled") throw new Refusal({ title: "The job was cancelled." });
    if (job.progress > 0) field("progress").value = job.progress;
    const estimate = job.estimate ? ` CVA so far: ${amount(job.estimate.value)} ± ${amount(job.estimate.half_width)}` : "";
    const done = job.counts ? `${job.counts.done + job.counts.failed} of ${job.counts.total} netting sets` : `${Math.round(100 * job.progress)}%`;
    field("status").textContent = job.status === "queued" ? "Waiting for a worker…" : `Computing, ${done} done.${estimate}`;
  }
}

// A navigation cannot carry the key in a header, so the report is fetched and put in this page's place.
async function showReport() {
  field("progress").value = 1;
  field("status").textContent = "Drawing the report…";
  const path = `${jobPath}/report`;
  const report = new DOMParser().parseFromString(await (await call(path)).text(), "text/html");
  history.pushState(null, "", path);
  document.title = report.title;
  document.body.replaceWith(report.body);
  scrollTo(0, 0);
  const reportPath = location.pathname;
  addEventListener("popstate", () => location.pathname === reportPath || location.reload());
}

function showProblem(error) {
  const heading = document.createElement("strong");
  const list = document.createElement("ul");
  heading.textContent = error instanceof Refusal ? error.message : `The request could not be sent: ${error.message}`;
  for (const fault of error.faults || []) {
    list.appendChild(document.createElement("li")).textContent = [fault.pointer, fault.detail].filter(Boolean).join(": ");
    if (fault.detail.includes(" option")) field("options").open = true;
  }
  if (error.status === 401) {
    heading.textContent = field("key").value ? "The service does not know this API key." : "This service needs an API key.";
    field("access").hidden = false;
    field("key").focus();
  }
  field("problem").replaceChildren(heading, list);
  field("problem").hidden = false;
  field("problem").scrollIntoView({ block: "nearest" });
}

function setBusy(busy) {
  field("run").disabled = busy;
  field("progress").hidden = !busy;
  field("progress").removeAttribute("value");
  field("cancel").hidden = true;
  field("problem").hidden = true;
  field("status").textContent = busy ? "Sending…" : "";
}

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  setBusy(true);
  try {
    const job = await (await call("v1/uploads", { method: "POST", body: upload() })).json();
    jobPath = `v1/${job.counts ? "batches" : "jobs"}/${job.id}`;
    field("cancel").hidden = false;
    await follow();
    await showReport();
  } catch (error) {
    setBusy(false);
    showProblem(error);
  }
});
field("cancel").addEventListener("click", () => call(jobPath, { method: "DELETE" }).catch(showProblem));

const showFiles = () => (field("files").hidden = !field("own").checked);
form.addEventListener("change", showFiles);
addEventListener("pageshow", showFiles);
