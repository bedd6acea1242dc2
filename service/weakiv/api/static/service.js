// Calls to the service.

export class Refusal extends Error {
  constructor(detail, errors = [], status = 0) {
    super(detail);
    this.errors = errors.length ? errors : [{ pointer: "", detail }];
    this.status = status;
  }
}

function encode({ request, file }) {
  if (!file) return new Blob([JSON.stringify(request)], { type: "application/json" });
  const form = new FormData();
  form.append("request", JSON.stringify(request));
  form.append("file", file, "data");
  return form;
}

// XMLHttpRequest, because fetch does not report the progress of an upload.
export function post(path, call, { key, signal, onProgress }) {
  return new Promise((resolve, reject) => {
    if (/[^\x20-\x7e]/.test(key)) throw new Refusal("A key has only ASCII characters.", [], 401);
    signal.throwIfAborted();
    const http = new XMLHttpRequest();
    http.open("POST", path);
    http.responseType = "json";
    if (key) http.setRequestHeader("Authorization", `Bearer ${key}`);
    http.upload.onprogress = (event) => onProgress(event.loaded / event.total);
    http.onerror = () => reject(new Refusal("The service cannot be reached, or the file changed after it was chosen."));
    http.onabort = () => reject(signal.reason);
    http.onload = () => {
      const answer = http.response;
      if (http.status === 200 && answer) resolve(answer);
      else reject(new Refusal(answer?.detail ?? `The server answered ${http.status}.`, answer?.errors, http.status));
    };
    signal.addEventListener("abort", () => http.abort());
    http.send(encode(call));
  });
}
