import { readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { join } from 'node:path';

export interface Process {
  pid: number;
  parent: number;
  name: string;
  isZombie: boolean;
  threads: number;
  /** What each of its file descriptors leads to. */
  open(): string[];
  /** Memory of its own, without mapped files. */
  kilobytes: number;
}

/** Reads about a process or control group, which may end at any moment. */
export function unlessGone<T>(read: () => T): T[] {
  try {
    return [read()];
  } catch (error) {
    if (['ENOENT', 'ESRCH', 'ENODEV'].includes((error as NodeJS.ErrnoException).code ?? '')) return [];
    throw error;
  }
}

function readProcess(folder: string): Process {
  const status = readFileSync(join(folder, 'status'), 'utf8');
  const field = (name: string) => new RegExp(`^${name}:\\s+(\\S+)`, 'm').exec(status)?.[1] ?? '0';
  const fds = join(folder, 'fd');
  const targetOf = (fd: string) => unlessGone(() => readlinkSync(join(fds, fd)));
  return {
    pid: Number(field('Pid')),
    parent: Number(field('PPid')),
    name: field('Name'),
    isZombie: field('State') === 'Z',
    threads: Number(field('Threads')),
    open: () => unlessGone(() => readdirSync(fds)).flatMap((names) => names.flatMap(targetOf)),
    kilobytes: Number(field('RssAnon')),
  };
}

/** The processes that a mounted /proc shows. */
export function processesIn(proc: string) {
  const pids = readdirSync(proc).filter((name) => /^\d+$/.test(name));
  return pids.flatMap((pid) => unlessGone(() => readProcess(join(proc, pid))));
}

export function descendantsOf(pid: number, all: Process[]): Process[] {
  return all.filter(({ parent }) => parent === pid).flatMap((child) => [child, ...descendantsOf(child.pid, all)]);
}
