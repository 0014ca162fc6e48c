import { setTimeout as sleep } from 'node:timers/promises';
import type Docker from 'dockerode';
import { DavitError, Outage } from '../config/errors.js';
import { toMs } from '../config/values.js';
import { dialAddresses } from '../proxy/site.js';
import { execIn, inspect, lastLines } from '../server/containers.js';
import { pollUntil } from '../server/waiting.js';
import type { Host } from './host.js';
import type { AppRecord, ServiceRecord } from './record.js';

type Info = Docker.ContainerInspectInfo;

export interface Patience {
  /** A first start may have to set up its data, or crash until its database is up. */
  first?: boolean;
  signal?: AbortSignal;
}

/** With nothing to ask a container, this long without exiting has to do. */
const STEADY_MS = 500;
/** A declared port may be one that nothing listens on, so the wait for it is only a courtesy. */
const LISTEN_MS = 15_000;

function healthCommand({ Config }: Info): string[] | undefined {
  const [kind, ...rest] = Config.Healthcheck?.Test ?? [];
  if (kind === 'CMD-SHELL') return ['/bin/sh', '-c', rest.join(' ')];
  return kind === 'CMD' ? rest : undefined;
}

function timeLimit({ Config }: Info, record: AppRecord, first?: boolean): number {
  if (record.settings.ready_timeout) return toMs(record.settings.ready_timeout);
  const { StartPeriod = 0, Interval = 0, Retries = 3 } = Config.Healthcheck ?? {};
  return Math.max(first ? 120_000 : 60_000, Math.min(900_000, (StartPeriod + Interval * Retries) / 1e6));
}

/** Docker runs a check only every interval, 30 s by default, so davit runs it itself. */
async function healthFault({ server }: Host, info: Info, command: string[]): Promise<string | undefined> {
  if (info.State.Health?.Status === 'healthy') return undefined;
  const timeoutMs = (info.Config.Healthcheck?.Timeout || 30e9) / 1e6;
  const { code, output } = await execIn(server, info.Id, command, { timeoutMs }).catch((error) => ({
    code: 1,
    output: error.message,
  }));
  return code === 0 ? undefined : `its health check fails${output ? ` (${output.slice(-300)})` : ''}`;
}

async function upstreamFault(
  { proxy }: Host,
  record: AppRecord,
  service: ServiceRecord,
  replica: number,
  checked: boolean,
): Promise<string | undefined> {
  const { lane, slot = 'blue' } = service;
  const routes = record.sites.flatMap(({ host, routes }) =>
    routes.flatMap(({ upstreams }) =>
      lane && upstreams?.[slot].lane === lane ? { host, upstream: upstreams[slot] } : [],
    ),
  );
  for (const { host, upstream } of new Map(routes.reverse().map((route) => [route.upstream.port, route])).values()) {
    const { port, protocol = 'http', php, upstream_tls } = upstream;
    const addresses = dialAddresses(upstream, slot);
    const address = addresses[replica] ?? addresses[0] ?? '';
    const silent = `nothing answers on port ${port}. Check the port, and that it listens on 0.0.0.0`;
    if (checked || protocol !== 'http' || php || upstream_tls) {
      if (!(await proxy.control.connects(address.replace(/:\d+$/, ''), port))) return silent;
      continue;
    }
    const path = record.settings.ready_path;
    const status = await proxy.control.httpStatus(address, path, host);
    if (!status) return silent;
    if (status >= 500 && status !== 501)
      return `it answers ${path} with ${status}. If that is normal, give it a healthcheck or set x-davit.ready_path`;
  }
  return undefined;
}

/** Reads the container's sockets from the host, where that is allowed, so that its image needs no tools. */
async function isListening({ server }: Host, { Id, State }: Info, ports: number[]): Promise<boolean> {
  const script = '! grep -qs "$2" "/proc/$1/cgroup" || cat "/proc/$1/net/tcp" "/proc/$1/net/tcp6" 2>/dev/null || :';
  const table = (await server.sh(script, [String(State.Pid), Id])).toString();
  return (
    !table ||
    [...table.matchAll(/:(\w{4}) \w+:0000 0A /g)].some(([, port = '']) => ports.includes(Number.parseInt(port, 16)))
  );
}

async function waitForContainer(
  host: Host,
  record: AppRecord,
  name: string,
  replica: number,
  id: string,
  { first, signal }: Patience,
): Promise<number> {
  const service = record.services[name] as ServiceRecord;
  const routed = record.sites.some(({ routes }) =>
    routes.some(({ upstreams }) => service.lane && upstreams?.blue.lane === service.lane),
  );
  const fail = async (what: string): Promise<never> => {
    throw new DavitError(`${name} ${what}.${await lastLines(host.server, id)}`);
  };
  const look = async (): Promise<Info> =>
    (await inspect(host.server, id)) ??
    Promise.reject(new Outage(`A container of ${name} was removed while it started.`));
  const began = Date.now();
  let info = await look();
  const [limit, command] = [timeLimit(info, record, first), healthCommand(info)];
  let fault: string | undefined;

  const findFault = async (): Promise<string | undefined> => {
    if (routed || command)
      return (
        (await upstreamFault(host, record, service, replica, !!command)) ??
        (command && healthFault(host, info, command))
      );
    if (service.listens.length === 0)
      return Date.now() - began < Math.min(limit, STEADY_MS) ? 'it has only just started' : undefined;
    return Date.now() - began >= Math.min(limit, LISTEN_MS) || (await isListening(host, info, service.listens))
      ? undefined
      : 'it does not listen yet';
  };
  const isReady = async (): Promise<boolean> => {
    info = await look();
    const { Running, Restarting, ExitCode, OOMKilled } = info.State;
    if (!Running && ExitCode === 0 && !routed) return true;
    if (!Running || (Restarting && info.RestartCount > (first ? 6 : 1))) {
      return fail(
        OOMKilled ? 'ran out of memory before it was ready' : `exited with code ${ExitCode} before it was ready`,
      );
    }
    fault = Restarting ? `it keeps exiting with code ${ExitCode}` : await findFault();
    if (fault && command) await sleep(50);
    return !fault;
  };
  if (!(await pollUntil(isReady, limit, signal))) await fail(`was not ready within ${limit / 1000} s: ${fault}`);
  return info.RestartCount;
}

/** Waits until a service's containers can take requests, and says how often each has restarted. */
export async function waitUntilReady(
  host: Host,
  record: AppRecord,
  name: string,
  patience: Patience = {},
): Promise<Record<string, number>> {
  const giveUp = new AbortController();
  const signal = AbortSignal.any([giveUp.signal, ...(patience.signal ? [patience.signal] : [])]);
  const waits = (record.services[name]?.containers ?? []).map(async (id, replica) => [
    id,
    await waitForContainer(host, record, name, replica, id, { ...patience, signal }),
  ]);
  return Object.fromEntries(await Promise.all(waits).finally(() => giveUp.abort()));
}

export async function waitUntilDone(
  { server }: Host,
  record: AppRecord,
  name: string,
  signal: AbortSignal,
): Promise<void> {
  const { job_timeout } = record.settings;
  for (const id of record.services[name]?.containers ?? []) {
    let state: Info['State'] | undefined;
    const ended = async (): Promise<boolean> => {
      const info = await inspect(server, id);
      state = info?.State;
      return !state?.Running || (state.Restarting && (state.ExitCode === 0 || (info?.RestartCount ?? 0) > 5));
    };
    const inTime = await pollUntil(ended, toMs(job_timeout), signal);
    if (inTime && state?.ExitCode === 0) continue;
    const what = inTime
      ? `failed with code ${state?.ExitCode}`
      : `did not end within ${job_timeout}. Fix it, or raise x-davit.job_timeout`;
    throw new DavitError(`The job ${name} ${what}.${await lastLines(server, id)}`);
  }
}
