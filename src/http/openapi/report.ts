import * as z from 'zod';
import type * as model from '../../report/model.js';
import { number, shapeOf, text, time, wordsOf } from './shapes.js';
import { unknown } from './unknown.js';
import { appUpdates } from './updates.js';

const error = text.optional();
const answered = { url: text, status: number.nullable(), ms: number.nullable(), error };

export const appState = wordsOf<model.AppHealth['state']>({
  new: 0,
  deploying: 0,
  healthy: 0,
  outdated: 0,
  drifted: 0,
  degraded: 0,
  stopped: 0,
  unmanaged: 0,
  unreachable: 0,
  unknown: 0,
});

const certificateState = wordsOf<model.CertificateHealth['state']>({
  ok: 0,
  pending: 0,
  missing: 0,
  expiring: 0,
  expired: 0,
  wrong_name: 0,
  untrusted: 0,
  unreachable: 0,
  unknown: 0,
});

export const certificate = shapeOf<model.CertificateHealth>({
  host: text,
  profile: text,
  state: certificateState,
  issuer: text.nullable(),
  not_before: time.nullable(),
  not_after: time.nullable(),
  days_left: number.nullable(),
  name_matches: z.boolean().nullable(),
  trusted: z.boolean().nullable(),
  error,
  checked_at: time.optional(),
  last_known: z.object({ state: certificateState, not_after: time.nullable(), at: time }).optional(),
});

export const vitals = {
  name: text,
  docker: text.nullable(),
  disks: shapeOf<model.Disk>({ mount: text, total_bytes: number, free_bytes: number, used_percent: number }).array(),
  memory: z.object({ total_bytes: number, available_bytes: number }).nullable(),
};

const appHealth = shapeOf<model.AppHealth>({
  name: text,
  profile: text,
  state: appState,
  reason: text,
  commit: text.nullable(),
  head: text.nullable(),
  requests: shapeOf<model.RequestResult>(answered).array(),
  restarts: number,
  oom_kills: number,
  availability: number.nullable(),
  watched_seconds: number.optional(),
  deploys: number,
  failed_deploys: number,
  images: shapeOf<model.ImageCheck>({ image: text, newer: z.boolean().nullable(), error }).array(),
});

const finding = shapeOf<model.Finding>({
  severity: wordsOf<model.Severity>({ problem: 0, warning: 0, note: 0 }),
  subject: text,
  message: text,
  fix: text,
  unknown: z.literal(true).optional(),
});

const dns = shapeOf<model.DnsHealth>({
  host: text,
  state: wordsOf<model.DnsHealth['state']>({ ok: 0, elsewhere: 0, missing: 0, unknown: 0 }),
  expected: text.array(),
  found: text.array(),
  error,
});

export const backup = shapeOf<model.BackupHealth>({
  app: text,
  profile: text,
  state: wordsOf<model.BackupHealth['state']>({
    ok: 0,
    pending: 0,
    doubtful: 0,
    failed: 0,
    overdue: 0,
    none: 0,
    stateless: 0,
    unknown: 0,
  }),
  reason: text.nullable(),
  last_backup: time.nullable(),
  bytes: number.nullable(),
  last_drill: time.nullable(),
  drill_error: text.nullable(),
  checkpoint_bytes: number.nullable(),
});

export const report = shapeOf<model.Report>({
  ok: z.boolean(),
  at: time,
  since: time,
  attention: finding.array(),
  apps: appHealth.array(),
  external: shapeOf<model.ExternalHealth>({ ...answered, host: text, profile: text, address: text }).array(),
  certificates: certificate.array(),
  servers: shapeOf<model.ServerHealth>({ ...vitals, reachable: z.boolean(), error }).array(),
  dns: dns.array(),
  updates: appUpdates.array(),
  backups: backup.array().optional(),
  unknown: unknown.array().optional(),
});
