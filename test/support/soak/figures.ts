import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { limits } from '../../../src/limits.js';
import { CONFIG_FOLDER } from '../reference-homelab/agent.js';
import type { ReferenceHomelab } from '../reference-homelab/homelab.js';
import { descendantsOf, type Process, processesIn } from './processes.js';

export interface Figure {
  value: number;
  /** The most that it may be later, if this is its value at the start. */
  allowed: number;
}

export type Figures = Record<string, Figure>;

const ENGINE_DATA = '/run/host/engine/data';
const ENGINE_PROGRAMS = ['dockerd', 'containerd', 'containerd-shim', 'docker-proxy'];
/** A probe or a health check may be under way at any one moment. What has leaked is in every sample. */
const SAMPLES = 8;
/** Go gives memory back in its own time: at rest, the same engine has had 222 MB and 307 MB. */
const ENGINE_MEMORY_SWING = 0.5;
/** Four for each of 75 connections at once. A leak would add four with each report's connection to each site. */
const MOST_POOLED_PIPES = 300;

const figure = (value: number, slack = 0, share = 0): Figure => ({
  value: Math.round(value),
  allowed: Math.round(value * (1 + share) + slack),
});
const sum = (values: number[]) => values.reduce((total, value) => total + value, 0);
const lineCount = (text: string) => text.split('\n').filter(Boolean).length;

/** docker-proxy copies through pipes, and keeps those of its busiest moment for later connections. */
const isPooledPipe = ({ name }: Process, target: string) => name === 'docker-proxy' && target.startsWith('pipe:');

function pooledPipes(processes: Process[]): Figure {
  const value = sum(processes.map((each) => each.open().filter((target) => isPooledPipe(each, target)).length));
  return { value, allowed: MOST_POOLED_PIPES };
}

function figuresOf(part: string, processes: Process[]): Figures {
  if (processes.length === 0) throw new Error(`No process of the ${part} was found.`);
  const open = processes.flatMap((each) => each.open().filter((target) => !isPooledPipe(each, target)));
  const megabytes = sum(processes.map(({ kilobytes }) => kilobytes)) / 1024;
  const sockets = open.filter((target) => target.startsWith('socket:')).length;
  return {
    // The agent keeps a few idle shells in the proxy, each with a connection to the engine.
    [`${part}: processes`]: figure(processes.length, 4),
    [`${part}: zombies`]: { value: processes.filter(({ isZombie }) => isZombie).length, allowed: 0 },
    // Go starts threads as it needs them, and keeps them.
    [`${part}: threads`]: figure(sum(processes.map(({ threads }) => threads)), 8, 0.15),
    [`${part}: open files`]: figure(open.length - sockets, 12, 0.05),
    [`${part}: sockets`]: figure(sockets, 10, 0.05),
    [`${part}: memory, MB`]: figure(megabytes, 15, part === 'engine' ? ENGINE_MEMORY_SWING : 0.25),
  };
}

async function processFigures(homelab: ReferenceHomelab): Promise<Figures> {
  const serverProc = `/proc/${readFileSync(homelab.server.path('pid'), 'utf8').trim()}/root/proc`;
  const proxyPid = Number(await homelab.docker('inspect', '--format={{.State.Pid}}', 'davit-proxy'));
  const least: Figures = {};
  for (let sample = 0; sample < SAMPLES; sample++, await sleep(130)) {
    const [here, there] = [processesIn('/proc'), processesIn(serverProc)];
    const agentPid = homelab.davit.pid;
    // What `docker exec` starts is a child of the container's shim, as is its first process.
    const shim = there.find(({ pid }) => pid === proxyPid)?.parent ?? -1;
    const figures = {
      ...figuresOf('agent', [...here.filter(({ pid }) => pid === agentPid), ...descendantsOf(agentPid, here)]),
      ...figuresOf('proxy', descendantsOf(shim, there)),
      ...figuresOf(
        'engine',
        there.filter(({ name }) => ENGINE_PROGRAMS.includes(name)),
      ),
      'engine: pipes of docker-proxy': pooledPipes(there),
      'server: processes, without databases': figure(there.filter(({ name }) => name !== 'postgres').length, 4),
    };
    for (const [name, each] of Object.entries(figures))
      if (!least[name] || each.value < least[name].value) least[name] = each;
  }
  return least;
}

async function engineFigures(homelab: ReferenceHomelab): Promise<Figures> {
  const count = async (...args: string[]) => lineCount(await homelab.docker(...args, '--quiet'));
  return {
    'engine: containers': figure(await count('ps', '--all')),
    'engine: networks': figure(await count('network', 'ls')),
    'engine: volumes': figure(await count('volume', 'ls')),
    'engine: image tags': figure(await count('images')),
    'engine: mounts': figure(lineCount(await homelab.server.run('cat', '/proc/1/mounts'))),
  };
}

async function diskFigures({ server }: ReferenceHomelab): Promise<Figures> {
  const du = async (...args: string[]) =>
    Number.parseInt((await server.run('du', '-sxc', ...args)).split('\n').at(-1) ?? '', 10);
  const files = (...args: string[]) => du('--inodes', ...args);
  const megabytes = (...args: string[]) => du('-m', ...args);
  const data = `${CONFIG_FOLDER}/data`;
  const proxyVolumes = ['state', 'data'].map((name) => `${ENGINE_DATA}/volumes/davit-proxy-${name}`);
  return {
    // The mirror has every commit, as any clone does.
    'disk: files of the agent, without git objects': figure(await files('--exclude=objects', data), 2),
    'disk: agent, MB': figure(await megabytes(data), 6),
    'disk: temporary files': figure(await files(process.env.TMPDIR ?? '')),
    'disk: files in root, without checkpoints': figure(await files('--exclude=checkpoints', '/srv/davit'), 4),
    'disk: checkpoints and caches, MB': figure(await megabytes('/srv/davit/checkpoints'), 40, 0.1),
    'disk: backups, MB': figure(await megabytes('/srv/nas'), 20, 0.1),
    'disk: snapshots in the backups': figure((await files('/srv/nas/davit/snapshots')) - 1),
    'disk: files of the proxy': figure(await files(...proxyVolumes), 2),
    'disk: proxy, MB': figure(await megabytes(...proxyVolumes), 1),
    'disk: engine, without volumes, MB': figure(await megabytes('--exclude=volumes', ENGINE_DATA), 30),
  };
}

function databaseFigures({ davit }: ReferenceHomelab): Figures {
  const rows = (from: string) => Number(davit.sql(`SELECT count(*) AS rows FROM ${from}`)[0].rows);
  const ofDeliveries = '(SELECT job FROM deliveries WHERE job IS NOT NULL)';
  // The last deliveries are kept, each with its job, and uptime for 35 days. A month fills neither.
  const special: Figures = {
    deliveries: { value: rows('deliveries'), allowed: limits.deliveries },
    uptime: { value: rows('uptime'), allowed: 35 * 4 * rows('targets') },
    jobs: figure(rows(`jobs WHERE id NOT IN ${ofDeliveries}`), 2),
    job_lines: figure(rows(`job_lines WHERE job NOT IN ${ofDeliveries}`), 20, 0.25),
    facts: figure(rows('facts'), 3),
  };
  const tables = davit.sql("SELECT name FROM sqlite_schema WHERE type = 'table' AND name NOT LIKE 'sqlite%'");
  return Object.fromEntries(tables.map(({ name }) => [`rows: ${name}`, special[`${name}`] ?? figure(rows(`${name}`))]));
}

export async function measure(homelab: ReferenceHomelab): Promise<Figures> {
  const rows = databaseFigures(homelab);
  return {
    ...(await processFigures(homelab)),
    ...(await engineFigures(homelab)),
    ...(await diskFigures(homelab)),
    ...rows,
  };
}

/** A line for each figure that has outgrown its start. */
export function growth(start: Figures, later: Figures) {
  return Object.entries(start)
    .filter(([name, { allowed }]) => !(later[name]?.value <= allowed))
    .map(([name, { value, allowed }]) => `${name} went from ${value} to ${later[name]?.value}, past ${allowed}`);
}

/** A Markdown table. The first column of figures is the start. */
export function table(columns: Record<string, Figures>) {
  const all = Object.values(columns);
  const rows = [
    ['Figure', ...Object.keys(columns), 'Allowed'],
    ...Object.entries(all[0]).map(([name, { allowed }]) => [name, ...all.map((each) => each[name]?.value), allowed]),
  ].map((row) => row.map(String));
  const widths = rows[0].map((_, index) => Math.max(...rows.map((row) => row[index].length)));
  const dashes = widths.map((width) => '-'.repeat(width));
  return [rows[0], dashes, ...rows.slice(1)]
    .map((row) => `| ${row.map((cell, index) => cell.padEnd(widths[index])).join(' | ')} |`)
    .join('\n');
}
