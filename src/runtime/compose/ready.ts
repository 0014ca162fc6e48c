import { setTimeout as sleep } from 'node:timers/promises';
import type Docker from 'dockerode';
import { DavitError, Outage } from '../../errors/failure.js';
import { toMs } from '../../formats/duration.js';
import type { Host } from '../../host/host.js';
import { isListening } from '../../host/listening.js';
import type { AppRecord, ServiceRecord } from '../../host/record.js';
import { dialAddresses } from '../../proxy/site.js';
import { execIn, inspect, lastLines } from '../../server/containers.js';
import { allOrFirstFailure, pollUntil } from '../../server/waiting.js';

type Info = Docker.ContainerInspectInfo;

export interface Patience {
  /** A first start may have to set up its data, or crash until its database is up. */
  first?: boolean;
  signal?: AbortSignal;
}

export interface Reading {
  id: string;
  restarts: number;
  /** It was seen to listen or to pass a check, so it is meant to keep running. */
  answered: boolean;
  /** It declares a port, and kept running without being seen to listen there. */
  isSilent: boolean;
}

export const LONGEST_MS = 900_000;
const STRETCH_MS = 30_000;
/** With nothing to ask a container, this long without exiting has to do. */
const STEADY_MS = 500;
/** A declared port may be one that nothing listens on, so the wait for it is only a courtesy. */
export const LISTEN_MS = 15_000;

export function healthCommand({ Config }: Info): string[] | undefined {
  const [kind, ...rest] = Config.Healthcheck?.Test ?? [];
  if (kind === 'CMD-SHELL') return ['/bin/sh', '-c', rest.join(' ')];
  return kind === 'CMD' ? rest : undefined;
}

function timeLimit({ Config }: Info, record: AppRecord, first?: boolean): number {
  if (record.settings.ready_timeout) return toMs(record.settings.ready_timeout);
  const { Test, StartPeriod = 0, Interval, Retries } = Config.Healthcheck ?? {};
  const allowed = Test ? (StartPeriod + (Interval || 30e9) * (Retries || 3)) / 1e6 : 0;
  return Math.max(first ? 120_000 : 60_000, Math.min(LONGEST_MS, allowed));
}

/** What changes while a container is at work: its log, and the CPU time of its own, in whole seconds. */
async function activity({ server }: Host, id: string, probed: boolean): Promise<string> {
  const stats = probed ? undefined : await server.docker.getContainer(id).stats({ stream: false, 'one-shot': true });
  return `${Math.floor((stats?.cpu_stats.cpu_usage.total_usage ?? 0) / 1e9)} ${await lastLines(server, id)}`;
}

/** Docker runs a check only every interval, 30 s by default, so davit runs it itself. */
async function healthFault({ server }: Host, info: Info, command: string[]): Promise<Fault | undefined> {
  if (info.State.Health?.Status === 'healthy') return undefined;
  const timeoutMs = (info.Config.Healthcheck?.Timeout || 30e9) / 1e6;
  const { code, output } = await execIn(server, info.Id, command, { timeoutMs }).catch((error) => ({
    code: 1,
    output: error.message,
  }));
  return code === 0 ? undefined : { text: `its health check fails${output ? ` (${output.slice(-300)})` : ''}` };
}

/** What the proxy asks one replica. With no `path`, its port only has to take a connection. */
export function questionsFor(
  record: AppRecord,
  { lane, slot = 'blue' }: ServiceRecord,
  replica: number,
  hasHealthCheck: boolean,
): { address: string; port: number; path?: string; host: string }[] {
  const routes = record.sites.flatMap(({ host, routes }) =>
    routes.flatMap(({ upstreams }) =>
      lane && upstreams?.[slot].lane === lane ? { host, upstream: upstreams[slot] } : [],
    ),
  );
  return [...new Map(routes.reverse().map((route) => [route.upstream.port, route])).values()].map(
    ({ host, upstream }) => {
      const { port, protocol = 'http', php, upstream_tls } = upstream;
      const addresses = dialAddresses(upstream, slot);
      const isAsked = !hasHealthCheck && protocol === 'http' && !php && !upstream_tls;
      return {
        address: addresses[replica] ?? addresses[0] ?? '',
        port,
        path: isAsked ? record.settings.ready_path : undefined,
        host,
      };
    },
  );
}

/** Why a container is not ready. `isAnswer` if it serves, and says so with an error. */
interface Fault {
  text: string;
  isAnswer?: boolean;
}

async function upstreamFault(
  { proxy }: Host,
  record: AppRecord,
  service: ServiceRecord,
  replica: number,
  hasHealthCheck: boolean,
): Promise<Fault | undefined> {
  for (const { address, port, path, host } of questionsFor(record, service, replica, hasHealthCheck)) {
    const silent = { text: `nothing answers on port ${port}. Check the port, and that it listens on 0.0.0.0` };
    if (!path) {
      if (!(await proxy.control.connects(address.replace(/:\d+$/, ''), port))) return silent;
      continue;
    }
    const status = await proxy.control.httpStatus(address, path, host);
    if (!status) return silent;
    if (status >= 500 && status !== 501)
      return {
        text: `it answers ${path} with ${status}. If that is normal, give it a healthcheck or set x-davit.ready_path`,
        isAnswer: true,
      };
  }
  return undefined;
}

async function waitForContainer(
  host: Host,
  record: AppRecord,
  name: string,
  replica: number,
  id: string,
  { first, signal }: Patience,
): Promise<Reading> {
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
  let steadySince = began;
  let fault: Fault | undefined;
  let answered = routed || !!command;

  const findFault = async (): Promise<Fault | undefined> => {
    if (routed || command)
      return (
        (await upstreamFault(host, record, service, replica, !!command)) ??
        (command && healthFault(host, info, command))
      );
    const steadyMs = Date.now() - steadySince;
    if (service.listens.length === 0)
      return steadyMs < Math.min(limit, STEADY_MS) ? { text: 'it has only just started' } : undefined;
    answered = (await isListening(host.server, info, service.listens)) === 'yes';
    return answered || steadyMs >= Math.min(limit, LISTEN_MS) ? undefined : { text: 'it does not listen yet' };
  };
  const isReady = async (): Promise<boolean> => {
    const { StartedAt } = info.State;
    info = await look();
    if (info.State.StartedAt !== StartedAt) steadySince = Date.now();
    const { Running, Restarting, ExitCode, OOMKilled } = info.State;
    if (!Running && ExitCode === 0 && !routed) {
      answered = false;
      return true;
    }
    if (!Running || (Restarting && info.RestartCount > (first ? 6 : 1))) {
      return fail(
        OOMKilled ? 'ran out of memory before it was ready' : `exited with code ${ExitCode} before it was ready`,
      );
    }
    fault = Restarting ? { text: `it keeps exiting with code ${ExitCode}` } : await findFault();
    if (fault && command) await sleep(50);
    return !fault;
  };
  // Stopping an app half way through upgrading its data may leave that data fit for neither version.
  const stretches = !record.settings.ready_timeout && info.Mounts.some(({ RW, Type }) => RW && Type !== 'tmpfs');
  let ready = await pollUntil(isReady, stretches ? limit - STRETCH_MS : limit, signal);
  for (let earlier = ''; stretches && !ready && Date.now() - began < LONGEST_MS; ) {
    const now = await activity(host, id, !!command);
    if (now === earlier || (earlier && fault?.isAnswer)) break;
    earlier = now;
    ready = await pollUntil(isReady, STRETCH_MS, signal);
  }
  if (!ready)
    await fail(`was not ready within ${Math.round((stretches ? Date.now() - began : limit) / 1000)} s: ${fault?.text}`);
  return {
    id,
    restarts: info.RestartCount,
    answered,
    isSilent: !answered && info.State.Running && service.listens.length > 0,
  };
}

/** Waits until a service's containers can take requests. */
export function waitUntilReady(
  host: Host,
  record: AppRecord,
  name: string,
  patience: Patience = {},
): Promise<Reading[]> {
  const replicas = [...(record.services[name]?.containers ?? []).entries()];
  return allOrFirstFailure(
    replicas,
    ([replica, id], signal) => waitForContainer(host, record, name, replica, id, { ...patience, signal }),
    patience.signal,
  );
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
