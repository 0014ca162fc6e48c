import { spawn } from 'node:child_process';
import { Readable } from 'node:stream';
import { codeOf, DavitError } from '../errors/failure.js';
import { limits } from '../limits.js';

export interface RunOptions {
  timeoutMs?: number;
  input?: string | Buffer | Readable;
  env?: NodeJS.ProcessEnv;
  cwd?: string;
  signal?: AbortSignal;
  /** Takes the output line by line; only its end is then kept. */
  onLine?: (line: string) => void;
}

export interface RunResult {
  code: number;
  stdout: Buffer;
  stderr: string;
}

export class TimedOut extends DavitError {}
export class NotInstalled extends DavitError {}

const TAIL = 16_384;

/** Calls `onLine` for each complete line of the chunks it is fed. */
export function lineSplitter(onLine: (line: string) => void): (chunk: Buffer | string) => void {
  const decoder = new TextDecoder();
  let rest = '';
  return (chunk) => {
    const lines = (rest + (typeof chunk === 'string' ? chunk : decoder.decode(chunk, { stream: true }))).split(/\r?\n/);
    rest = (lines.pop() ?? '').slice(0, TAIL);
    for (const line of lines) onLine(line);
  };
}

/** Runs a program to its end, with no terminal to prompt on and a time limit that covers its children too. */
export function run([program = '', ...args]: string[], options: RunOptions = {}): Promise<RunResult> {
  const { timeoutMs = 60_000, input = '', env, cwd, signal, onLine } = options;
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const child = spawn(program, args, { env, cwd, detached: true });
    const chunks: Buffer[] = [];
    let size = 0;
    let stderr = '';
    const end = (error: unknown): void => {
      release();
      if (child.pid) killGroup(child.pid);
      reject(error);
    };
    const abort = (): void => end(signal?.reason);
    const timer = setTimeout(
      () => end(new TimedOut(`${program} did not finish within ${timeoutMs / 1000} s.`)),
      timeoutMs,
    );
    const release = (): void => {
      clearTimeout(timer);
      signal?.removeEventListener('abort', abort);
    };
    const collect = (chunk: Buffer): void => {
      size += chunk.length;
      if (size > limits.commandOutputBytes) end(new DavitError(`${program} printed more than davit can take.`));
      else chunks.push(chunk);
    };
    signal?.addEventListener('abort', abort);
    child.stdout.on('data', onLine ? lineSplitter(onLine) : collect);
    child.stderr.setEncoding('utf8').on('data', (chunk: string) => {
      stderr = (stderr + chunk).slice(-TAIL);
    });
    if (onLine) child.stderr.on('data', lineSplitter(onLine));
    child.on('error', (error) =>
      end(codeOf(error) === 'ENOENT' ? new NotInstalled(`${program} is not installed, or not on PATH.`) : error),
    );
    child.on('close', (code) => {
      release();
      resolve({ code: code ?? 128, stdout: Buffer.concat(chunks), stderr: stderr.trim() });
    });
    // A program that exits without reading its input reports that through its exit code.
    child.stdin.on('error', () => {});
    if (input instanceof Readable) input.on('error', end).pipe(child.stdin);
    else child.stdin.end(input);
  });
}

function killGroup(pid: number): void {
  try {
    process.kill(-pid, 'SIGKILL');
  } catch {
    // It has already ended.
  }
}

/** Argument arrays as one line of sh, for the two transports that take nothing else: ssh and a running shell. */
export function quote(args: string[]): string {
  return args.map((arg) => `'${arg.replaceAll("'", `'\\''`)}'`).join(' ');
}
