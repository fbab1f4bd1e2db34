// The page calls the routes that any program would. Users' text only ever goes in as text.

const byId = (id) => document.getElementById(id);
const fields = [...document.querySelectorAll("[data-key]")];
const sliders = [...document.querySelectorAll("#sliders input")];
const pause = (ms) => new Promise((resume) => setTimeout(resume, ms));
const amount = (x) => x.toLocaleString("en", Math.abs(x) < 1e3 ? {} : { maximumFractionDigits: 0 });
const signed = (text) => (text.startsWith("-") ? text : `+${text}`);

let current = null; // what /v1/read made of the sheet
let valued = null; // the case of the valuation that is shown, and its value
let kept = null; // the case to compare with

function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

function fillTable(table, headings, rows) {
  const line = (tag, cells) => element("tr", ...cells.map((cell) => element(tag, cell)));
  table.replaceChildren(line("th", headings), ...rows.map((row) => line("td", row)));
  table.hidden = !rows.length;
}

function showWarnings(place, texts) {
  const warning = (text) => Object.assign(element("p", text), { className: "warning" });
  place.replaceChildren(...[...new Set(texts)].map(warning));
}

function save(name, blob) {
  const link = Object.assign(element("a"), { href: URL.createObjectURL(blob), download: name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

// Requests.

let tokenGiven = null;

function askForToken() {
  tokenGiven ??= new Promise((resume) => {
    const form = byId("token-form");
    form.hidden = false;
    byId("token").focus();
    form.onsubmit = (event) => {
      event.preventDefault();
      sessionStorage.setItem("token", byId("token").value.replace(/[^ -~]/g, "?"));
      form.hidden = true;
      tokenGiven = null;
      resume();
    };
  });
  return tokenGiven;
}

async function call(path, body, method = body ? "POST" : "GET") {
  const token = sessionStorage.getItem("token");
  const headers = { "Content-Type": "application/json" };
  if (token) headers.Authorization = `Bearer ${token}`;
  const answer = await fetch(`v1/${path}`, { headers, method, body: JSON.stringify(body) }).catch(() => {
    throw new Error("The server does not answer. Check that it is running.");
  });
  if (answer.status === 401) {
    await askForToken();
    return call(path, body, method);
  }
  if (answer.ok) return answer;
  const problem = await answer.json().catch(() => ({}));
  throw new Error(problem.detail ?? `The server failed, with the status ${answer.status}.`);
}

const json = async (path, body) => (await call(path, body)).json();

function encoded(file) {
  return new Promise((done, fail) => {
    const reader = new FileReader();
    const name = file.webkitRelativePath || file.name;
    reader.onload = () => done({ name, base64: reader.result.split(",")[1] ?? "" });
    reader.onerror = () => fail(new Error(`${file.name}: cannot be read. Choose it again.`));
    reader.readAsDataURL(file);
  });
}

const filesOf = (input) => Promise.all([...input.files].map(encoded));

// Jobs and their reports.

const unfinished = (job) => ["queued", "running"].includes(job.status);
const cancel = (job) => call(`jobs/${job.id}/cancel`, {});
const titles = new Map(); // what each finished job is of, by its id

async function titleOf(job) {
  if (job.status === "done" && !titles.has(job.id)) {
    const { name, complete } = await json(`jobs/${job.id}/result`);
    titles.set(job.id, [name, complete === false && "INCOMPLETE"].filter(Boolean).join(", "));
  }
  return titles.get(job.id) || job.kind;
}

/** Follows a job in a place. Another that takes the place ends it. Gives its id if it was shown. */
async function follow(place, started) {
  const part = (selector) => place.querySelector(selector);
  const turn = (place.turn = {});
  part(".error").textContent = "";
  part(".done").hidden = true;
  part(".working").hidden = false;
  try {
    let job = await started;
    while (unfinished(job) && place.turn === turn) {
      part(".working button").onclick = () => cancel(job);
      part("[role=status]").textContent = job.stage || (job.status === "queued" ? "Waiting" : "Starting");
      part("progress").value = job.progress;
      await pause(250);
      job = await json(`jobs/${job.id}`);
    }
    if (unfinished(job)) await cancel(job);
    if (place.turn !== turn) return null;
    const report = await (await call(`jobs/${job.id}/report`)).text();
    const title = await titleOf(job);
    if (place.turn !== turn) return null;
    showReport(place, job, report, title);
    return job.id;
  } catch (error) {
    if (place.turn === turn) part(".error").textContent = error.message;
    return null;
  } finally {
    if (place.turn === turn) stopWorking(place);
  }
}

/** Hides the progress bar. If its Cancel button had the keyboard's focus, the place takes it. */
function stopWorking(place) {
  const working = place.querySelector(".working");
  if (working.contains(document.activeElement)) Object.assign(place, { tabIndex: -1 }).focus();
  working.hidden = true;
}

function showReport(place, job, report, title) {
  const part = (selector) => place.querySelector(selector);
  const parsed = new DOMParser().parseFromString(report, "text/html");
  // A valuation leads with its figures and pictures. Any other report is read from its top.
  const all = (selector) => (job.kind === "value" ? [...parsed.querySelectorAll(selector)] : []);
  const copy = (row) => element("div", ...[...row.children].map((e) => element(e.localName, e.textContent)));
  const picture = ({ src, alt }) => Object.assign(element("img"), { src, alt });
  part("h3").textContent = all("h2")[0]?.textContent ?? "";
  part(".headline").replaceChildren(...all(".headline div").map(copy));
  part(".pictures").replaceChildren(...all("img").map(picture));
  const trust = all("section").find((each) => each.querySelector("h3").textContent.includes("trust"));
  const cautions = [...all(".warning"), ...(trust ? [trust.querySelector(".pair")] : [])];
  showWarnings(part(".warnings"), cautions.map((each) => each.textContent));

  const frame = part("iframe");
  const fit = () => (frame.style.height = `${frame.contentDocument.documentElement.offsetHeight + 20}px`);
  frame.onload = part("details").ontoggle = fit;
  frame.srcdoc = report;
  part("details").open = job.kind !== "value";
  for (const button of place.querySelectorAll("[data-get]")) {
    const name = `${job.kind === "value" ? job.kind : title}.${button.dataset.get === "report" ? "html" : "xlsx"}`;
    button.onclick = () =>
      call(`jobs/${job.id}/${button.dataset.get}`).then(
        async (answer) => save(name, await answer.blob()),
        (error) => (part(".error").textContent = error.message),
      );
  }
  part(".done").hidden = false;
}

let listed = "";

async function listJobs() {
  const jobs = await json("jobs");
  if (listed === (listed = JSON.stringify(jobs))) return;
  const button = (text, job, onclick) => Object.assign(element("button", text), { onclick, value: job.id });
  const show = (job) => follow(byId("opened"), job).then(() => byId("opened").scrollIntoView());
  const forget = (job) =>
    confirm("Delete this job and its result?") && call(`jobs/${job.id}`, undefined, "DELETE").then(listJobs);
  const named = [];
  for (const job of jobs) named.push({ ...job, title: await titleOf(job) });
  const row = (job) => [
    job.created.slice(5, 16).replace("T", " "),
    job.title,
    job.status === "running" ? `${job.stage} ${Math.round(100 * job.progress)}%` : job.status,
    unfinished(job)
      ? button("Cancel", job, () => cancel(job).then(listJobs))
      : element("span", button("Show", job, () => show(job)), " ", button("Delete", job, () => forget(job))),
  ];
  const list = byId("job-list");
  const focused = list.contains(document.activeElement) ? document.activeElement : null;
  fillTable(list, ["Begun, UTC", "Job", "Status", ""], named.map(row));
  list.hidden = false;
  // The list is drawn anew as jobs run, and the keyboard's focus should stay with its job.
  const own = [...list.querySelectorAll("button")].filter((each) => each.value === focused?.value);
  (own.find((each) => each.textContent === focused.textContent) ?? own[0])?.focus();
}

// The term sheet.

/** The body of /v1/read. Pasted prices are sent as files, so that they are read as files are. */
async function sheet() {
  const body = { case: {}, text: byId("text").value, files: [] };
  for (const field of fields) {
    const text = field.value.trim();
    const isNumber = /^-?\d+(\.\d+)?(e[-+]?\d+)?$/i.test(text) && !/name|location/.test(field.id);
    let value = isNumber ? Number(text) : text;
    if (field.localName === "textarea") {
      const [chosen] = await filesOf(byId(`${field.id}-file`));
      const pasted = text && !isNumber && { name: `${field.id}.csv`, text: field.value };
      const file = chosen ?? pasted;
      if (file && !body.files.some((each) => each.name === file.name)) body.files.push(file);
      if (file) value = field.dataset.file = file.name;
    }
    const [key, table] = field.id.split(".").reverse();
    if (value !== "") (table ? (body.case[table] ??= {}) : body.case)[key] = value;
  }
  return body;
}

function clearErrors() {
  for (const each of document.querySelectorAll("#sheet .error")) each.textContent = "";
  for (const each of document.querySelectorAll("[aria-invalid]")) each.removeAttribute("aria-invalid");
}

/** Puts a message beside the field that it names first, or else beside the other terms. */
function showError(message) {
  const where = (field) => {
    const [key, table] = field.id.split(".").reverse();
    const names = table ? [field.id, `${table}: ${key}`, field.dataset.file] : ["name:"];
    return Math.min(...names.map((name) => (name && message.includes(name) ? message.indexOf(name) : 1e9)));
  };
  const first = fields.reduce((one, other) => (where(other) < where(one) ? other : one));
  const field = where(first) < 1e9 ? first : byId("text");
  byId(`${field.id}-error`).textContent = message;
  field.setAttribute("aria-invalid", "true");
  field.focus();
}

function showRead(read, intrinsic) {
  const facts = Object.entries(read.facts);
  byId("facts").replaceChildren(...facts.map(([k, v]) => element("div", element("dt", k), element("dd", v))));
  const { curve, basis } = read.case.market;
  const prices = Object.entries(curve).map(([k, v]) => (basis ? [k, v, basis[k] ?? ""] : [k, v]));
  fillTable(byId("curve"), ["Delivery", "Price", ...(basis ? ["Basis"] : [])], prices);
  fillTable(byId("columns"), ["File", "Column", "Taken as"], read.columns);
  byId("intrinsic").textContent = `${amount(intrinsic.intrinsic)} ${intrinsic.units.split("/")[0]}`;
  byId("intrinsic-note").textContent = intrinsic.fixed_cost
    ? `before a fixed fee of ${amount(intrinsic.fixed_cost)} in all.`
    : "before any fixed fee.";
  showWarnings(byId("read-warnings"), [...read.warnings, ...intrinsic.warnings]);
  byId("read").hidden = false;
  byId("intro").hidden = byId("stale").hidden = true;
}

let submissions = 0;

async function value() {
  const mine = ++submissions;
  clearErrors();
  try {
    const read = await json("read", await sheet());
    const intrinsic = await json("intrinsic", read.case);
    if (mine !== submissions) return;
    showRead((current = read), intrinsic);
  } catch (error) {
    return showError(error.message);
  }
  byId("results").scrollIntoView({ block: "nearest" });
  valued = null;
  const ours = current.case;
  const job = await follow(byId("valuation"), json("jobs/value", { case: ours }));
  if (!job) return;
  valued = { case: ours, value: (await json(`jobs/${job}/result`)).value };
  for (const slider of sliders) slider.value = 0;
  byId("what-if").textContent = "The sliders are getting ready.";
  await whatIf();
}

async function start(files) {
  clearErrors();
  try {
    const read = await json("read", { files: await files });
    for (const field of fields) field.value = read.fields[field.id] ?? "";
    if (!read.case.market.hub) byId("market.hub").value = "henry";
    for (const input of document.querySelectorAll("#sheet .prices [type=file]")) input.value = "";
    byId("text").value = read.text;
    showWarnings(byId("start-warnings"), read.warnings);
  } catch (error) {
    return void (byId("start-error").textContent = error.message);
  }
  await value();
}

let asking = false;

/** Asks for one position of the sliders at a time, and then for the latest if they have moved. */
async function whatIf() {
  const shares = () => Object.fromEntries(sliders.map((each) => [each.name, `${signed(each.value)}%`]));
  for (const slider of sliders) slider.labels[0].lastElementChild.value = shares()[slider.name];
  if (asking || !valued) return;
  const [base, asked] = [valued, shares()];
  asking = true;
  let text;
  try {
    const found = await json("stress", { case: base.case, scenarios: [{ name: "if", ...asked }] });
    const { change } = found.scenarios.if;
    text = `Value before costs ${amount(base.value + change)}, a change of ${signed(amount(change))}.`;
  } catch (error) {
    text = error.message;
  }
  asking = false;
  if (base === valued) byId("what-if").textContent = text;
  if (base !== valued || JSON.stringify(asked) !== JSON.stringify(shares())) await whatIf();
}

// The book.

async function startMorning() {
  const [date, since] = ["book-date", "book-since"].map((id) => byId(id).value.trim() || null);
  const chosen = ["book-files", "book-folder", "book-live"].map((id) => filesOf(byId(id)));
  const [files, folder, [live]] = await Promise.all(chosen);
  return json("jobs/book-files", { files: [...files, ...folder], live, date, since });
}

// Wiring.

function showView() {
  const views = [...document.querySelectorAll("[data-view]")];
  const shown = views.find((view) => `#${view.dataset.view}` === location.hash) ?? views[0];
  for (const view of views) view.hidden = view !== shown;
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = link.hash === `#${shown.dataset.view}` ? "page" : null;
  }
  pollJobs();
}

function pollJobs() {
  if (location.hash !== "#jobs" || document.hidden || tokenGiven) return;
  listJobs().catch((error) => (byId("opened").querySelector(".error").textContent = error.message));
}

function onSubmit(id, act) {
  byId(id).onsubmit = (event) => {
    event.preventDefault();
    act();
  };
}

onSubmit("sheet", value);
onSubmit("book-form", () => {
  byId("book-stale").hidden = true;
  follow(byId("morning"), startMorning());
});
byId("book-form").oninput = () => (byId("book-stale").hidden = !byId("morning").turn);
byId("book-files").onchange = () => (byId("book-folder").value = "");
byId("book-folder").onchange = () => (byId("book-files").value = "");
byId("sheet").oninput = () => (byId("stale").hidden = !current);
byId("example").onchange = ({ target }) => {
  const texts = Object.entries(JSON.parse(target.selectedOptions[0].dataset.files ?? "{}"));
  if (texts.length) start(texts.map(([name, text]) => ({ name, text })));
};
byId("case-files").onchange = ({ target }) => start(filesOf(target));
for (const pasted of document.querySelectorAll(".prices textarea")) {
  // The one that was given last counts.
  const file = byId(`${pasted.id}-file`);
  pasted.oninput = () => (file.value = "");
  file.onchange = () => (pasted.value = "");
}
byId("download-case").onclick = () => save("case.toml", new Blob([current.toml]));
byId("keep").onclick = () => {
  kept = current.case;
  byId("compare").textContent = `Set beside ${kept.name ?? "the one that is kept"}`;
  byId("compare").hidden = false;
};
byId("compare").onclick = () => follow(byId("comparison"), json("jobs/bid", { offers: [kept, current.case] }));
byId("sliders").oninput = whatIf;
window.onhashchange = showView;
setInterval(pollJobs, 1000);
showView();
