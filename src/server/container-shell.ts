import { randomUUID } from 'node:crypto';
import type { Duplex } from 'node:stream';
import { Outage } from '../errors/failure.js';
import { startExec } from './containers.js';
import { quote } from './run.js';
import type { Server } from './server.js';
import { withDeadline } from './waiting.js';

export interface ShellResult {
  code: number;
  output: string;
}

/** A shell that stays open in a container. A `docker exec` takes 100 ms, too long for a step that holds requests. */
export class ContainerShell {
  closed = false;
  private readonly marker = randomUUID();
  private readonly waiting: { resolve: (result: ShellResult) => void; reject: (error: Error) => void }[] = [];
  private readonly decoder = new TextDecoder();
  private readonly stream: Promise<Duplex>;
  private readonly what: string;
  private received = '';

  /** `library` defines the shell functions that `run` may call. `what` the container is goes in errors. */
  constructor(server: Server, container: string, library: string, what: string) {
    this.what = what;
    this.stream = startExec(server, container, { Cmd: ['sh'], AttachStdin: true }, (chunk) => this.receive(chunk)).then(
      ({ stream }) => {
        for (const event of ['error', 'end', 'close']) stream.on(event, () => this.close());
        stream.write(`${library}\n`);
        return stream;
      },
    );
    this.stream.catch(() => this.close());
  }

  async run(argv: string[], timeoutMs = 60_000): Promise<ShellResult> {
    const stream = await this.stream.catch(() => undefined);
    if (!stream || this.closed) throw lost(this.what);
    const answer = new Promise<ShellResult>((resolve, reject) => this.waiting.push({ resolve, reject }));
    stream.write(`${quote(argv)} </dev/null 2>&1; printf '%s %s\\n' ${this.marker} $?\n`);
    return withDeadline(answer, timeoutMs, `The ${this.what}`).catch((error) => {
      this.close();
      throw new Outage(error.message);
    });
  }

  close(): void {
    this.closed = true;
    for (const { reject } of this.waiting.splice(0)) reject(lost(this.what));
    this.stream.then((stream) => stream.destroy()).catch(() => {});
  }

  private receive(chunk: Buffer): void {
    this.received += this.decoder.decode(chunk, { stream: true });
    const ending = new RegExp(`${this.marker} (\\d+)\\n`);
    for (let match = ending.exec(this.received); match; match = ending.exec(this.received)) {
      this.waiting.shift()?.resolve({ code: Number(match[1]), output: this.received.slice(0, match.index) });
      this.received = this.received.slice(match.index + match[0].length);
    }
  }
}

function lost(what: string): Outage {
  return new Outage(`The connection to the ${what} container was lost. davit starts the ${what} again and retries.`);
}
