import * as z from 'zod';
import type { ChoreRunSummary, ChoreSummary } from '../../chores/model.js';
import type * as api from '../responses.js';
import { appState, vitals } from './report.js';
import { number, shapeOf, text, time, wordsOf } from './shapes.js';
import { unknown } from './unknown.js';

const app = {
  name: text,
  profile: text,
  state: appState,
  reason: text,
  commit: text.nullable(),
  head: text.nullable(),
  head_seen_at: time.nullable(),
  unknown: unknown.array(),
  urls: text.array(),
  release_commit: text.nullable(),
  message: text.nullable(),
  deployed_at: time.nullable(),
  availability: shapeOf<api.Availability>({
    from: time,
    to: time,
    share: number.nullable(),
    strip: number.nullable().array(),
  }),
};

const job = {
  id: number,
  kind: text,
  state: wordsOf<api.JobSummary['state']>({ queued: 0, running: 0, done: 0, failed: 0 }),
};

const service = shapeOf<api.ServiceSummary>({
  name: text,
  image: text.nullable(),
  hold: text.nullable(),
  containers: z.object({ name: text, state: text, status: text }).array(),
});

const release = shapeOf<api.ReleaseSummary>({
  number,
  job: number,
  kind: wordsOf<api.ReleaseSummary['kind']>({ deploy: 0, rollback: 0, heal: 0, adopt: 0, restart: 0 }),
  trigger: text,
  commit: text,
  message: text,
  state: wordsOf<api.ReleaseSummary['state']>({ running: 0, succeeded: 0, failed: 0, interrupted: 0 }),
  error: text,
  phases: z.record(text, number),
  started_at: time,
  finished_at: time.nullable(),
  live: z.boolean(),
});

export const appSummary = shapeOf<api.AppSummary>(app);

export const appDetail = shapeOf<api.AppDetail>({
  ...app,
  repo: text,
  branch: text.nullable(),
  services: service.array(),
  releases: release.array(),
  rollbacks: shapeOf<api.Rollback>({ number, commit: text, message: text, previous: z.boolean() }).array(),
  jobs: shapeOf<api.JobSummary>(job).array(),
});

export const dataRollback = shapeOf<api.DataRollback>({ release: number, checkpoint: text, at: time, question: text });

export const containerLine = shapeOf<api.ContainerLine>({ service: text, text });

export const jobDetail = shapeOf<api.JobDetail>({
  ...job,
  trigger: text,
  outcome: text,
  more: z.boolean(),
  lines: shapeOf<api.JobLogLine>({
    id: number,
    at: time,
    level: wordsOf<api.JobLogLine['level']>({ debug: 0, info: 0, warn: 0, error: 0 }),
    text,
  }).array(),
});

export const server = shapeOf<api.ServerSummary>({
  ...vitals,
  domain: text.optional(),
  checked_at: time.nullable(),
  unknown: unknown.nullable(),
});

export const delivery = shapeOf<api.DeliverySummary>({
  at: time,
  forge: text,
  repo: text,
  ref: text,
  status: number,
  result: wordsOf<api.DeliveryResult>({
    refused: 0,
    ignored: 0,
    queued: 0,
    working: 0,
    retrying: 0,
    failed: 0,
    unchanged: 0,
    deployed: 0,
  }),
  reason: text,
});

export const chore = shapeOf<ChoreSummary>({
  app: text,
  profile: text,
  name: text,
  service: text,
  schedule: text.nullable(),
  timezone: text.nullable(),
  next_at: time.nullable(),
  runs: shapeOf<ChoreRunSummary>({
    id: number,
    trigger: text,
    state: wordsOf<ChoreRunSummary['state']>({ running: 0, succeeded: 0, failed: 0 }),
    started_at: time,
    finished_at: time.nullable(),
    exit_code: number.nullable(),
    error: text,
  }).array(),
});

export const session = shapeOf<api.Session>({ version: text, csrf_token: text.nullable() });
export const login = shapeOf<api.Login>({ csrf_token: text });
export const failure = shapeOf<api.Failure>({ error: text });
