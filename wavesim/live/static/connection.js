// The line to the server. messages.py describes what passes over it.

const TAKEN_OVER = 4000;

/** The address of something on the server. Each has the token, as this file's own has. */
export const address = (name) => new URL(`../${name}`, import.meta.url);

/** One request is on its way at a time. The others wait here, where a newer one can take an older one's place. */
export class Connection {
  #socket = new WebSocket(address("socket").href.replace(/^http/, "ws"));
  #waiting = [];
  #sent = 0;
  #answered = null;

  /** `handlers` has a function for each kind of message, and one for "closed". */
  constructor(handlers) {
    this.#socket.binaryType = "arraybuffer";
    this.#socket.onclose = ({ code }) => handlers.closed(code === TAKEN_OVER);
    this.#socket.onmessage = ({ data }) => {
      const message = typeof data === "string" ? JSON.parse(data) : unpacked(data);
      if (message.is === "bench") {
        this.#answered = message.answered;
        this.#sendNext();
      }
      handlers[message.is](message);
    };
  }

  /** Whether the server has answered everything. */
  get isIdle() {
    return this.#answered === this.#sent;
  }

  /** A request with a `topic` replaces the last that waits, if that has the same one. */
  send(request, topic = null) {
    if (topic !== null && this.#waiting.at(-1)?.topic === topic) this.#waiting.pop();
    this.#waiting.push({ request, topic });
    this.#sendNext();
  }

  #sendNext() {
    if (!this.isIdle || !this.#waiting.length || this.#socket.readyState !== WebSocket.OPEN) return;
    this.#sent += 1;
    this.#socket.send(JSON.stringify(this.#waiting.shift().request));
  }
}

function unpacked(buffer) {
  const length = new DataView(buffer).getUint32(0, true);
  const header = new TextDecoder().decode(new Uint8Array(buffer, 4, length));
  const withArrays = (_, value) =>
    value?.float32_at === undefined ? value : new Float32Array(buffer, 4 + length + 4 * value.float32_at, value.size);
  return JSON.parse(header, withArrays);
}

/** Send a lab's file for a camera. Gives the server's complaint, or "" if it has none. */
export async function upload(camera, file) {
  const target = address("frame");
  target.search = new URLSearchParams({ camera, name: file.name }).toString();
  try {
    const response = await fetch(target, { method: "POST", body: file });
    return response.ok ? "" : await response.text();
  } catch {
    return `${file.name} could not be sent. If it is large, name it with --frame.`;
  }
}
