import { formatBytes } from '../formats/size.js';
import { timeSpan } from '../formats/time-span.js';
import type { AppUpdates } from '../updates/model.js';
import { briefly } from '../updates/words.js';
import { percent } from './findings.js';
import type {
  AppHealth,
  BackupHealth,
  CertificateHealth,
  Finding,
  Report,
  RequestResult,
  ServerHealth,
  Severity,
} from './model.js';
import type { Draft } from './notify/message.js';
import { count, short, size } from './words.js';

export interface Table {
  title: string;
  head: string[];
  rows: string[][];
}

export type Label = Severity | 'unknown';

/** What a report says, in any format. */
export interface Outline {
  title: string;
  summary: string;
  attention: (Finding & { label: Label })[];
  tables: Table[];
}

const NONE = '-';

function labelOf({ severity, unknown }: Finding): Label {
  return unknown ? 'unknown' : severity;
}

function titleOf({ attention }: Report): string {
  const [problems = 0, warnings = 0, unknowns = 0] = ['problem', 'warning', 'unknown'].map(
    (wanted) => attention.filter((finding) => labelOf(finding) === wanted).length,
  );
  const unchecked = unknowns > 0 && `${count(unknowns, 'check')} could not be made`;
  const rest = [warnings > 0 && count(warnings, 'warning'), unchecked].filter(Boolean);
  if (problems > 0) return `Not ok: ${[count(problems, 'problem'), ...rest].join(', ')}`;
  if (unchecked) return `Not all is known: ${rest.join(', ')}`;
  return warnings > 0 ? `Ok, with ${count(warnings, 'warning')}` : 'All is well';
}

function answerOf({ status, ms }: RequestResult): string {
  return status ? `${status} in ${ms} ms` : 'none';
}

/** A share of a small part of the period must not pass for one of the whole. */
function uptimeOf({ availability, watched_seconds = Number.POSITIVE_INFINITY }: AppHealth, periodMs: number): string {
  if (availability === null) return NONE;
  const watchedMs = watched_seconds * 1000;
  return `${percent(availability)}${watchedMs < 0.9 * periodMs ? ` of ${timeSpan(watchedMs)}` : ''}`;
}

function appRow(app: AppHealth, periodMs: number): string[] {
  const { commit, head, requests, deploys, failed_deploys, restarts, oom_kills, images } = app;
  const unknown = images.filter(({ newer }) => newer === null).length;
  const newer = images.filter((image) => image.newer).length;
  return [
    app.name,
    app.profile,
    app.state,
    `${short(commit) || NONE}${head && head !== commit ? ` (head ${short(head)})` : ''}`,
    requests.map(answerOf).join(', ') || NONE,
    uptimeOf(app, periodMs),
    `${deploys}${failed_deploys ? `, ${failed_deploys} failed` : ''}`,
    app.state === 'unreachable' ? NONE : `${restarts}${oom_kills ? `, ${oom_kills} OOM` : ''}`,
    [newer && `${newer} newer`, unknown && `${unknown} unknown`].filter(Boolean).join(', ') ||
      (images.length > 0 ? 'current' : NONE),
  ];
}

function certificateRow({ host, state, issuer, not_after }: CertificateHealth, now: number): string[] {
  const left = not_after ? timeSpan(Math.max(0, Date.parse(not_after) - now)) : NONE;
  return [host, state.replace('_', ' '), left, not_after?.slice(0, 10) ?? NONE, issuer || NONE];
}

function backupRow({ app, profile, state, last_backup, bytes, last_drill, checkpoint_bytes }: BackupHealth): string[] {
  const last = last_backup ? `${last_backup.slice(0, 16).replace('T', ' ')}, ${formatBytes(bytes ?? 0)}` : NONE;
  return [
    app,
    profile,
    state,
    last,
    last_drill?.slice(0, 10) ?? NONE,
    checkpoint_bytes ? formatBytes(checkpoint_bytes) : NONE,
  ];
}

function serverRow({ name, reachable, docker, disks, memory }: ServerHealth): string[] {
  return [
    name,
    reachable ? 'reachable' : 'unreachable',
    docker ?? NONE,
    disks.map(({ used_percent, free_bytes }) => `${used_percent}% used, ${size(free_bytes)} free`).join('; ') || NONE,
    memory ? `${size(memory.available_bytes)} of ${size(memory.total_bytes)} free` : NONE,
  ];
}

function updateRows({ app, profile, available, errors }: AppUpdates): string[][] {
  const isUnchecked = (image: string): boolean => errors.some((each) => [image, ''].includes(each.image));
  return [
    ...available.map(({ image, to }) => [
      app,
      profile,
      briefly(image),
      `${briefly(to)}${isUnchecked(image) ? ', as last known' : ''}`,
    ]),
    ...errors
      .filter(({ image }) => !available.some((update) => update.image === image))
      .map(({ image }) => [app, profile, briefly(image) || NONE, 'unknown']),
  ];
}

export function outlineOf(report: Report): Outline {
  // A report that an earlier release stored has no external sites.
  const { apps, external = [], certificates, servers } = report;
  const attention = report.attention.map((finding) => ({ ...finding, label: labelOf(finding) }));
  const now = Date.parse(report.at);
  const healthy = apps.filter(({ state }) => state === 'healthy').length;
  const valid = certificates.filter(({ state }) => state === 'ok').length;
  const deploys = apps.reduce((sum, app) => sum + app.deploys, 0);
  const summary = [
    `${healthy} of ${count(apps.length, 'app')} healthy`,
    ...(certificates.length > 0 ? [`${valid} of ${count(certificates.length, 'certificate')} fine`] : []),
    `${count(deploys, 'deploy')} since ${report.since.slice(0, 16).replace('T', ' ')} UTC.`,
  ].join(', ');
  const tables: Table[] = [
    {
      title: 'Apps',
      head: ['App', 'Server', 'State', 'Commit', 'Answer', 'Up', 'Deploys', 'Restarts', 'Images'],
      rows: apps.map((app) => appRow(app, now - Date.parse(report.since))),
    },
    {
      title: 'External sites',
      head: ['Host', 'Server', 'Address', 'Answer'],
      rows: external.map((site) => [site.host, site.profile, site.address, answerOf(site)]),
    },
    {
      title: 'Certificates',
      head: ['Host', 'State', 'Left', 'Ends', 'Issuer'],
      rows: certificates.map((certificate) => certificateRow(certificate, now)),
    },
    {
      title: 'Data',
      head: ['App', 'Server', 'Backups', 'Last backup', 'Last passed drill', 'Checkpoints'],
      rows: (report.backups ?? []).filter(({ state }) => state !== 'stateless').map(backupRow),
    },
    { title: 'Updates', head: ['App', 'Server', 'Image', 'Newer'], rows: (report.updates ?? []).flatMap(updateRows) },
    { title: 'Servers', head: ['Server', 'State', 'Docker', 'Disk', 'Memory'], rows: servers.map(serverRow) },
  ];
  return { title: titleOf(report), summary, attention, tables: tables.filter(({ rows }) => rows.length > 0) };
}

/** For chat, where tables do not fit: the summary and what needs attention. */
export function reportMessage(report: Report): Draft {
  const { title, summary, attention } = outlineOf(report);
  const items = attention.map(({ label, subject, message, fix }) => `[${label}] ${subject}: ${message} ${fix}`.trim());
  return { event: 'report', ok: report.ok, title: `Report: ${title}`, text: [summary, ...items].join('\n\n'), report };
}
