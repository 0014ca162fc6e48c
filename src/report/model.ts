import type { AppState } from '../status/state.js';
import type { Unknown } from '../store/unknown.js';
import type { AppUpdates } from '../updates/model.js';

/** Only a problem makes a report not ok. */
export type Severity = 'problem' | 'warning' | 'note';

export interface Finding {
  severity: Severity;
  subject: string;
  message: string;
  fix: string;
  /** It says that something could not be checked, not that it is wrong. */
  unknown?: true;
}

export interface CertificateHealth {
  host: string;
  profile: string;
  state: 'ok' | 'pending' | 'missing' | 'expiring' | 'expired' | 'wrong_name' | 'untrusted' | 'unreachable' | 'unknown';
  issuer: string | null;
  not_before: string | null;
  not_after: string | null;
  days_left: number | null;
  name_matches: boolean | null;
  trusted: boolean | null;
  /** Why the handshake failed, why none was tried, or why the chain is not trusted. */
  error?: string;
  /** When the fields above were seen, where that was not just now. */
  checked_at?: string;
  /** With `unknown` and `unreachable`: how it was when it was last seen. */
  last_known?: { state: CertificateHealth['state']; not_after: string | null; at: string };
}

export interface RequestResult {
  url: string;
  status: number | null;
  ms: number | null;
  error?: string;
}

/** A site of a profile's `external`, as it answers through the proxy. */
export interface ExternalHealth extends RequestResult {
  host: string;
  profile: string;
  /** What the proxy connects to. */
  address: string;
}

export interface ImageCheck {
  image: string;
  /** Null where the registry could not be asked. */
  newer: boolean | null;
  error?: string;
}

export interface AppHealth {
  name: string;
  profile: string;
  state: AppState;
  reason: string;
  commit: string | null;
  head: string | null;
  requests: RequestResult[];
  /** From here to `failed_deploys`: since the last report. */
  restarts: number;
  oom_kills: number;
  availability: number | null;
  /** How much of that time `availability` covers. A report that an earlier release stored has none. */
  watched_seconds?: number;
  deploys: number;
  failed_deploys: number;
  images: ImageCheck[];
}

export interface BackupHealth {
  app: string;
  profile: string;
  /** `none`: it has data, and gets no backups. `stateless`: it gets none, and has nothing to lose. */
  state: 'ok' | 'pending' | 'doubtful' | 'failed' | 'overdue' | 'none' | 'stateless' | 'unknown';
  /** What is wrong. */
  reason: string | null;
  last_backup: string | null;
  bytes: number | null;
  last_drill: string | null;
  /** Of the newest drill, if it failed. */
  drill_error: string | null;
  /** What its checkpoints take on the server. */
  checkpoint_bytes: number | null;
}

export interface Disk {
  mount: string;
  total_bytes: number;
  free_bytes: number;
  used_percent: number;
}

export interface ServerHealth {
  name: string;
  reachable: boolean;
  docker: string | null;
  disks: Disk[];
  memory: { total_bytes: number; available_bytes: number } | null;
  error?: string;
}

export interface DnsHealth {
  host: string;
  state: 'ok' | 'elsewhere' | 'missing' | 'unknown';
  expected: string[];
  found: string[];
  error?: string;
}

export interface Report {
  ok: boolean;
  at: string;
  since: string;
  /** The worst first. */
  attention: Finding[];
  apps: AppHealth[];
  external: ExternalHealth[];
  certificates: CertificateHealth[];
  servers: ServerHealth[];
  dns: DnsHealth[];
  updates: AppUpdates[];
  /** From here on: a report that an earlier release stored has none. */
  backups?: BackupHealth[];
  /** What could not be checked. Each has a finding in `attention`. */
  unknown?: Unknown[];
}
