// What the API answers. The dashboard is checked against this file without Node's types, so it imports no server code.

import type { ChoreSummary } from '../chores/model.js';
import type { AppHealth, BackupHealth, CertificateHealth, Report, ServerHealth } from '../report/model.js';
import type { Unknown } from '../store/unknown.js';
import type { UpdateList } from '../updates/model.js';

/** ISO 8601. */
type Time = string;

export interface Availability {
  from: Time;
  to: Time;
  /** From 0 to 1, or null where nothing was watched. */
  share: number | null;
  /** The share in each of the window's equal parts. */
  strip: (number | null)[];
}

export interface AppSummary {
  name: string;
  profile: string;
  state: AppHealth['state'];
  reason: string;
  commit: string | null;
  head: string | null;
  /** When the repo last said so. */
  head_seen_at: Time | null;
  /** What could not be seen of it. */
  unknown: Unknown[];
  urls: string[];
  /** From here to `deployed_at`: of the live release, and null while its server does not answer. */
  release_commit: string | null;
  message: string | null;
  deployed_at: Time | null;
  availability: Availability;
}

export interface ServiceSummary {
  name: string;
  /** Null for one that is built from the repo. */
  image: string | null;
  /** Why its old and new containers cannot run side by side. */
  hold: string | null;
  containers: { name: string; state: string; status: string }[];
}

export interface ReleaseSummary {
  number: number;
  job: number;
  kind: 'deploy' | 'rollback' | 'heal' | 'adopt' | 'restart';
  trigger: string;
  commit: string;
  message: string;
  state: 'running' | 'succeeded' | 'failed' | 'interrupted';
  error: string;
  /** Milliseconds spent in each phase. */
  phases: Record<string, number>;
  started_at: Time;
  finished_at: Time | null;
  live: boolean;
}

/** A kept release that the app can go back to. */
export interface Rollback {
  number: number;
  commit: string;
  message: string;
  /** Whether a rollback that names no release picks this one. */
  previous: boolean;
}

/** What a rollback with data would go back to. */
export interface DataRollback {
  release: number;
  checkpoint: string;
  at: Time;
  /** What someone has to agree to. */
  question: string;
}

export interface AppDetail extends AppSummary {
  repo: string;
  branch: string | null;
  services: ServiceSummary[];
  /** Newest first. */
  releases: ReleaseSummary[];
  rollbacks: Rollback[];
  /** Those that are queued or running. */
  jobs: JobSummary[];
}

export interface ContainerLine {
  service: string;
  text: string;
}

export interface JobSummary {
  id: number;
  kind: string;
  state: 'queued' | 'running' | 'done' | 'failed';
}

export interface JobLogLine {
  id: number;
  at: Time;
  level: 'debug' | 'info' | 'warn' | 'error';
  text: string;
}

export interface JobDetail extends JobSummary {
  trigger: string;
  outcome: string;
  /** Whether there are lines after these. */
  more: boolean;
  lines: JobLogLine[];
}

export interface ServerSummary extends Pick<ServerHealth, 'name' | 'docker' | 'disks' | 'memory'> {
  domain: string | undefined;
  checked_at: Time | null;
  /** With it, the figures are only the last known ones. */
  unknown: Unknown | null;
}

export type DeliveryResult =
  'refused' | 'ignored' | 'queued' | 'working' | 'retrying' | 'failed' | 'unchanged' | 'deployed';

export interface DeliverySummary {
  at: Time;
  forge: string;
  repo: string;
  ref: string;
  /** The HTTP status that the forge was given. */
  status: number;
  result: DeliveryResult;
  reason: string;
}

export interface Login {
  csrf_token: string;
}

export interface Session {
  version: string;
  /** Null for a caller that has a token and no login. */
  csrf_token: string | null;
}

/** The answer of any route, when its status is 400 or more. */
export interface Failure {
  error: string;
}

export type AppAction = 'deploy' | 'rollback' | 'stop' | 'start' | 'restart' | 'backup' | 'drill';

/** A list, with what davit could not see while making it. An empty one is no proof that there is nothing. */
type Listing<List> = List & { unknown: Unknown[] };

/** The answer to each GET, by its path under `/api`. */
export interface GetAnswers {
  '/session': Session;
  '/openapi.json': Record<string, unknown>;
  '/apps': Listing<{ apps: AppSummary[] }>;
  '/apps/:profile/:app': AppDetail;
  '/apps/:profile/:app/logs': { lines: ContainerLine[] };
  '/apps/:profile/:app/checkpoint': DataRollback;
  '/backups': Listing<{ backups: BackupHealth[] }>;
  '/jobs/:job': JobDetail;
  '/scheduled-jobs': Listing<{ jobs: ChoreSummary[] }>;
  '/scheduled-jobs/runs/:run': { output: string[] };
  '/servers': { servers: ServerSummary[] };
  '/certificates': Listing<{ certificates: CertificateHealth[] }>;
  '/deliveries': { deliveries: DeliverySummary[] };
  '/report': { report: Report | null };
  '/updates': UpdateList;
}

/** The answer to each POST, by its path under `/api`. */
export interface PostAnswers extends Record<`/apps/:profile/:app/${AppAction}`, { job: number }> {
  '/session': Login;
  '/apps/:profile/:app/jobs/:name/run': { job: number };
  '/report': { report: Report };
  '/updates': UpdateList;
}

/** A DELETE is answered with no body. */
export type DeletePath = '/session';

/** The names that follow a colon in a path. */
export type ParamName<Path extends string> = Path extends `${string}:${infer Rest}`
  ? Rest extends `${infer Name}/${infer Tail}`
    ? Name | ParamName<Tail>
    : Rest
  : never;
