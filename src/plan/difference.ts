import type { Model, Service } from '../compose/model.js';
import { calledBy, dependenciesOf, hostsOf, NAMESPACE_KEYS, serviceIn } from '../compose/model.js';
import type { Seen } from '../host/observe.js';
import { hasFinished } from '../host/observe.js';
import type { AppRecord, ServiceRecord } from '../host/record.js';
import { containersOf } from '../host/record.js';

/** What the planner needs to know about a service in the Compose file. */
export interface Wanted {
  job: boolean;
  replicas: number;
  /** Why it cannot run twice. */
  hold?: string;
  /** Ports, addresses and writable mounts. */
  uses: string[];
  /** Services whose containers it cannot outlive. */
  tiedTo: string[];
  /** Those of them whose namespaces it lives in. */
  livesIn: string[];
  calls: string[];
  /** Dependencies with `restart: true`. */
  restartsWith: string[];
}

export interface Existing {
  id: string;
  service: string;
  running: boolean;
  paused?: boolean;
  /** It still runs in a namespace that its owner has left. */
  stranded?: boolean;
  /** It ran to its end, as it was meant to. */
  finished: boolean;
  /** It must stop before any new container starts. */
  isInTheWay?: boolean;
  uses: string[];
}

/** How what runs differs from what is wanted. */
export interface Difference {
  /** In the order in which they start. */
  wanted: Map<string, Wanted>;
  existing: Existing[];
  /** The services that get new containers, each with the reason. */
  replaced: Map<string, string>;
  /** Containers that go once the release is live. */
  leaving: Existing[];
}

function whyChanged(next: ServiceRecord, last: ServiceRecord | undefined, seen: Seen[]): string | undefined {
  if (!last) return seen.length > 0 ? 'it was started by hand' : 'it is new';
  if (next.imageId !== last.imageId) return 'its image changed';
  if (next.fingerprint !== last.fingerprint || next.job !== last.job) return 'its config or files changed';
  if (next.job) return undefined;
  if (seen.some(({ id }) => !last.containers.includes(id))) return 'it was replaced by hand';
  if (seen.some(({ stranded }) => stranded === 'replaced')) return 'the container that it lives in was replaced';
  return seen.filter(({ state }) => !/^(dead|removing)$/.test(state)).length < last.containers.length
    ? 'a container is missing'
    : undefined;
}

export interface Comparison {
  model: Model;
  services: Record<string, ServiceRecord>;
  before?: AppRecord;
  /** Every container of the Compose project. */
  seen: Seen[];
  /** A rollback leaves data alone, so it runs no migration. */
  skipJobs?: boolean;
  /** A volume is new or was deleted, so what sets it up must run, changed or not. */
  rerunJobs?: boolean;
  /** A reason to hold every service. */
  holdAll?: string;
  /** Services that get new containers, changed or not. */
  restart?: string[];
  /** Containers that must stop before any new one starts. */
  inTheWay?: string[];
}

export function compare(comparison: Comparison): Difference {
  const { model, services, before, seen, skipJobs, rerunJobs, holdAll, restart } = comparison;
  const wanted = new Map<string, Wanted>();
  const replaced = new Map<string, string>();
  for (const [name, service] of Object.entries(services)) {
    const written = model.services[name] as Service;
    const restartsWith = dependenciesOf(name, model).filter((other) => written.depends_on?.[other]?.restart);
    const { job, uses, names, hold = holdAll } = service;
    wanted.set(name, {
      job,
      uses,
      hold,
      replicas: names.length,
      tiedTo: hostsOf(written),
      livesIn: NAMESPACE_KEYS.flatMap((key) => serviceIn(written[key]) ?? []),
      calls: calledBy(name, model),
      restartsWith,
    });
    const reason =
      before?.project && before.project !== model.name
        ? `it moves to the project ${model.name}`
        : whyChanged(
            service,
            before?.services[name],
            seen.filter((container) => container.service === name),
          );
    const replacedHost = hostsOf(written).find((host) => replaced.has(host));
    if (reason && !(job && skipJobs)) replaced.set(name, reason);
    else if (job && rerunJobs) replaced.set(name, 'a volume is new');
    else if (restart?.includes(name)) replaced.set(name, 'a restart was asked for');
    else if (replacedHost) replaced.set(name, `it lives inside ${replacedHost}`);
  }
  const failedJobs = Object.keys(services).filter((name) => before?.services[name]?.failed && !replaced.has(name));
  if (replaced.size > 0 && !skipJobs) for (const name of failedJobs) replaced.set(name, 'its last run failed');
  // A container that someone added under a name of their own is theirs.
  const relevant = seen.filter(({ id, service }) => services[service] || containersOf(before).includes(id));
  const existing = relevant.map((container) => {
    const { id, service, running } = container;
    const known = (before?.services[service] ?? services[service]) as ServiceRecord;
    return {
      id,
      service,
      running,
      paused: container.state === 'paused',
      stranded: running && container.stranded === 'restarted',
      finished: !before?.stopped && hasFinished(container, known),
      isInTheWay: comparison.inTheWay?.includes(id),
      uses: known.uses,
    };
  });
  const leaving = existing.filter(({ service }) => replaced.has(service) || !wanted.has(service));
  return { wanted, existing, replaced, leaving };
}
