// The same call as curl, Python and R.

const forShell = (text) => `'${text.replaceAll("'", "'\\''")}'`;

// The key is left as a variable, so that the command is safe to share.
export function curl(path, { request, file }, needsKey) {
  const parts = [`curl ${forShell(new URL(path, document.baseURI).href)}`];
  if (needsKey) parts.push('-H "Authorization: Bearer $WEAKIV_API_KEY"');
  if (file) {
    parts.push(`-F ${forShell(`file=@"${file.name.replace(/["\\]/g, "\\$&")}"`)}`);
    parts.push(`--form-string ${forShell(`request=${JSON.stringify(request)}`)}`);
  } else {
    parts.push("-H 'Content-Type: application/json'", `--data-raw ${forShell(JSON.stringify(request))}`);
  }
  return parts.join(" \\\n  ");
}

const base = () => JSON.stringify(new URL(".", document.baseURI).href.replace(/\/$/, ""));

// JSON's strings are also Python's and R's.
function literal(value, words) {
  if (typeof value === "boolean") return words.truth[Number(value)];
  if (typeof value !== "object") return JSON.stringify(value);
  if (Array.isArray(value)) return words.list(value.map((each) => literal(each, words)).join(", "));
  return words.record(Object.entries(value).map(([name, each]) => words.pair(name, literal(each, words))).join(", "));
}

function argumentsOf({ request, file }, words, equals) {
  const named = Object.entries(request).map(([name, value]) => name + equals + literal(value, words));
  return file ? [JSON.stringify(file.name), ...named] : named;
}

function batchArguments({ request: { file: options, ...request }, file }, words) {
  return [literal(request, words), JSON.stringify(file.name), ...(options ? [`file=${literal(options, words)}`] : [])];
}

export function python(path, call, needsKey) {
  const words = { truth: ["False", "True"], list: (x) => `[${x}]`, record: (x) => `{${x}}`, pair: (k, v) => `"${k}": ${v}` };
  const key = needsKey ? ', api_key=os.environ["WEAKIV_API_KEY"]' : "";
  const method = path.includes("batch") ? "batch" : "analyze";
  const given = method === "batch" ? batchArguments(call, words) : argumentsOf(call, words, "=");
  const lines = given.map((each) => `    ${each},\n`).join("");
  return `${needsKey ? "import os\n" : ""}import weakiv\n\nresult = weakiv.Client(${base()}${key}).${method}(\n${lines})\nprint(result)`;
}

export function r(path, call) {
  const words = { truth: ["FALSE", "TRUE"], list: (x) => `list(${x})`, record: (x) => (x ? `list(${x})` : "setNames(list(), character())"), pair: (k, v) => `${k} = ${v}` };
  const parts = [...argumentsOf(call, words, " = "), `url = ${base()}`];
  return `result <- weakiv::weakiv_request(\n  ${parts.join(",\n  ")}\n)\nprint(result)`;
}
