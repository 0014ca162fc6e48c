import type { Service } from '../compose/model.js';
import type { Safeguard } from '../data/safeguard.js';
import type { ContainersOf } from '../data/scope.js';
import type { Host } from '../host/host.js';
import type { Journal } from '../host/journal.js';
import type { Seen } from '../host/observe.js';
import type { AppRecord } from '../host/record.js';
import type { Watchdog } from '../host/watchdog.js';
import type { Images } from '../plan/images/image.js';
import type { Plan } from '../plan/plan.js';
import type { Revision } from '../plan/revision.js';
import type { NetworkKind } from '../proxy/site-networks.js';
import type { LogOptions } from '../server/containers.js';
import type { Server } from '../server/server.js';
import type { Progress } from '../store/progress.js';
import type { RuntimeRules } from '../validation/load.js';

/** What a rollout works with. Until the record is saved, all that it does can be undone from the journal. */
export interface RolloutContext {
  journal: Journal;
  /** Makes new requests for these lanes wait. */
  hold(lanes: string[]): Promise<void>;
  heldLanes(): string[];
  safeguard?: Safeguard;
  watchdog: Watchdog;
  /** Ends every hold. A release calls it at its end in any case. */
  letThrough(): Promise<void>;
  progress: Progress;
  signal: AbortSignal;
}

/** Work is undone either by the process that did it, which has its watchdog, or by a later one. */
export type Undoing = { watchdog: Watchdog; cutOff?: false } | { watchdog?: undefined; cutOff: true };

/** How one runtime carries out one plan. */
export interface Rollout {
  /** A line for each step and each service, as `davit plan` prints them. */
  description: string[];
  /** No container would start, stop or go. */
  isIdle: boolean;
  /** Containers that stop before the release is live. */
  stopsEarly: string[];
  /** Work that needs no undoing, and so comes before the journal. */
  prepare?(progress: Progress, signal: AbortSignal): Promise<void>;
  run(context: RolloutContext): Promise<void>;
}

export interface Drift {
  text: string;
  /** A part of the app is gone, so it does not serve as it should. */
  isMissing: boolean;
}

/** What runs on a server at one moment, to hold records against. */
export interface Health {
  /** Every container on the server. */
  seen: Seen[];
  /** How what runs differs from what the release made. */
  driftOf(record: AppRecord): Drift | undefined;
  /** Why the app does not run as it should. */
  faultOf(record: AppRecord): string | undefined;
}

export type LogRequest = LogOptions & { services: string[]; onLine(service: string, line: string): void };

/** A container like those of one service of the live release, to run once. */
export interface OneOff {
  revision: Revision;
  images: Images;
  live: AppRecord;
  service: string;
  /** What it is called in place of the service. */
  name: string;
  overrides: Service;
}

/** Runs an app's containers. All that differs between Compose and Swarm is behind this. */
export interface Runtime {
  /** Of the networks that the proxy shares with apps. */
  networkKind: NetworkKind;
  /** On the volumes and networks that it makes for a project. External ones have none. */
  projectLabel: string;
  /** The proxy reaches all of a service's replicas under one name. */
  routesToTasks: boolean;
  /** It may start an earlier release's containers again by itself, during a release. */
  rollsBackUnasked: boolean;
  /** Why it cannot take over a stack that was started by hand, if it cannot. */
  adoptionRefusal?: string;
  /** Why an app cannot be moved to or from it, if it cannot. */
  moveRefusal?: string;
  /** What deleting an app's volumes leaves behind. */
  volumesLeft?: string;
  /** For `davit doctor`, by name. One with a fix is a warning. */
  checks: Record<string, (server: Server) => Promise<{ detail: string; fix?: string }>>;
  rules: RuntimeRules;
  /** Refuses a server that it cannot run on. */
  requireServer(server: Server): Promise<unknown>;
  /** Gets ready for a rollout while images are built or pulled. It lets go of what is unused when `until` aborts. */
  warmUp?(revision: Revision, until: AbortSignal): Promise<void>;
  /** Changes nothing. It refuses a plan that it cannot carry out. */
  rolloutOf(plan: Plan, safeguard?: Safeguard): Promise<Rollout>;
  containersOf: ContainersOf;
  /** For a release that is live: removes what it replaced. */
  finish(host: Host, journal: Journal, record: AppRecord, progress: Progress, earlier?: AppRecord): Promise<void>;
  /** For a release that did not go live: puts back the earlier data, files and containers. Says what became of the data. */
  undo(
    host: Host,
    journal: Journal,
    record: AppRecord | undefined,
    progress: Progress,
    circumstances: Undoing,
  ): Promise<string | undefined>;
  halt(server: Server, record: AppRecord): Promise<void>;
  health(server: Server): Promise<Health>;
  /** The ID of a container of this service that a command can run in. It says why if there is none. */
  runningContainer(server: Server, record: AppRecord, service: string): Promise<string>;
  /** Gives the ID of the container, which is not started. */
  createOneOff?(oneOff: OneOff): Promise<string>;
  /** Passes on what services log. It has their secrets concealed first. */
  logs(server: Server, record: AppRecord, request: LogRequest): Promise<void>;
}
