import type { Profile } from '../config/profiles.js';
import { timeSpan } from '../formats/time-span.js';
import { SITE_DOUBT_FIX, siteDoubtOf } from '../host/record.js';
import { proxyNames } from '../proxy/names.js';
import type { AppState } from '../status/state.js';
import type { AppStatus } from '../status/status.js';
import { lastKnownIn } from '../store/observation.js';
import type { Unknown } from '../store/unknown.js';
import type {
  AppHealth,
  CertificateHealth,
  Disk,
  DnsHealth,
  ExternalHealth,
  Finding,
  ServerHealth,
  Severity,
} from './model.js';
import { count, short, size } from './words.js';

/** Below this, a filling disk is about to fail deploys. */
const LITTLE_SPACE_BYTES = 2 * 2 ** 30;

type Remark = [severity: Severity, message: string, fix: string];

function about(subject: string, remarks: (Remark | false | undefined)[]): Finding[] {
  return remarks.flatMap((remark) =>
    remark ? [{ severity: remark[0], subject, message: remark[1], fix: remark[2] }] : [],
  );
}

export function unknownFinding({ subject, message }: Unknown): Finding {
  return { severity: 'warning', subject, message, fix: '', unknown: true };
}

function stateRemark({ name, state, reason }: AppHealth, down: boolean): Remark | undefined {
  const fixes: Partial<Record<AppState, string>> = {
    degraded: `See why with \`davit logs ${name}\`; \`davit stop ${name}\`, then \`davit start ${name}\`, restarts it.`,
    drifted: `\`davit deploy ${name}\` puts back what git describes.`,
    outdated: `\`davit history ${name}\` shows what happened.`,
    new: `\`davit history ${name}\` shows what happened.`,
    unmanaged: '',
  };
  if (state === 'deploying' && down)
    return ['problem', `It is deploying, and ${reason}.`, `See why with \`davit logs ${name}\`.`];
  const fix = fixes[state];
  if (fix === undefined) return undefined;
  const failedFirst = state === 'new' && reason.includes('failed');
  const severity = state === 'new' || state === 'unmanaged' ? 'note' : 'warning';
  const said = `It is ${state === 'new' ? 'not running' : state}: ${reason.replace(/\.$/, '')}.`;
  return [down || failedFirst ? 'problem' : severity, said, fix];
}

/** `explained` names hosts whose failure another finding covers, and `missed` a branch whose push did not arrive. */
export function appFindings(app: AppHealth, down: boolean, explained: string[], missed?: string): Finding[] {
  const { name, restarts, oom_kills, availability, images } = app;
  const logs = `See why with \`davit logs ${name}\`.`;
  const failed = app.requests.filter(
    ({ url, status }) => !down && (status ?? 500) >= 500 && !explained.includes(new URL(url).hostname),
  );
  const newer = images.filter((each) => each.newer).map(({ image }) => image);
  return about(`${name} on ${app.profile}`, [
    !(missed && app.state === 'outdated') && stateRemark(app, down),
    !!missed && [
      'warning',
      `${missed} is at ${short(app.head)}, a push that davit has not heard of.`,
      `Check the repo’s webhook, or set poll. \`davit deploy ${name}\` takes it now.`,
    ],
    ...failed.map(
      ({ url, status, error }): Remark => [
        'problem',
        `${url} ${error ? `fails: ${error}` : `answers ${status}`}.`,
        logs,
      ],
    ),
    oom_kills > 0 && [
      'warning',
      `It ran out of memory ${count(oom_kills, 'time')}.`,
      'Raise its mem_limit, or free memory on the server.',
    ],
    restarts > oom_kills && ['warning', `Its containers restarted ${count(restarts, 'time')}.`, logs],
    !down &&
      availability !== null &&
      availability < 0.99 && ['note', `It was up ${percent(availability)} of the time.`, logs],
    newer.length > 0 && [
      'note',
      `There is a newer image for ${newer.join(', ')}.`,
      `\`davit deploy ${name} --pull\` takes it.`,
    ],
  ]);
}

export function siteFindings({ name, profile, record }: AppStatus): Finding[] {
  const doubt = siteDoubtOf(record);
  return about(`${name} on ${profile}`, [!!doubt && ['warning', `${doubt}.`, SITE_DOUBT_FIX]]);
}

export function externalFindings({ host, profile, address, url, status, error }: ExternalHealth): Finding[] {
  return about(host, [
    (status ?? 500) >= 500 && [
      'problem',
      `${url} ${error ? `fails: ${error}` : `answers ${status}`}.`,
      `Check what listens at ${address}, or its entry under external in profiles/${profile}.yaml.`,
    ],
  ]);
}

/** A channel that takes no message keeps every alert from its owner. */
export function channelFinding(channel: string, waiting: number, error: string): Finding {
  const message = `${count(waiting, 'message')} could not be sent yet: ${error}`;
  return { severity: 'warning', subject: `the channel ${channel}`, message, fix: '`davit notify test` tries it.' };
}

export function percent(share: number): string {
  return `${Math.floor(share * 1000 + 1e-6) / 10}%`;
}

export function certificateFinding(
  certificate: CertificateHealth,
  profile: Profile,
  renewal?: string,
): Finding | undefined {
  const { host, state, not_after, error, last_known } = certificate;
  const left = Date.parse(not_after ?? '') - Date.now();
  const lastSeen = last_known
    ? ` Last known, ${timeSpan(Date.now() - Date.parse(last_known.at))} ago: ${last_known.state.replace('_', ' ')}.`
    : '';
  const proxyLog = `\`docker logs ${proxyNames(profile).container}\` on ${profile.name}`;
  const renew = renewal
    ? `Renewal fails: ${renewal}`
    : `If it is your own file, replace it; else ${proxyLog} says why.`;
  const remarks: Record<CertificateHealth['state'], Remark | undefined> = {
    ok: undefined,
    // The check as a whole has a finding.
    unknown: undefined,
    pending: ['warning', 'Its first certificate has not been issued yet.', `If that lasts, see ${proxyLog}.`],
    missing: [
      'problem',
      'The proxy has no certificate for it.',
      renewal ? renew : `Check its DNS record, and see ${proxyLog}.`,
    ],
    expiring: ['problem', `Its certificate ends in ${timeSpan(left)}, and has not been renewed.`, renew],
    expired: ['problem', `Its certificate ended ${timeSpan(-left)} ago.`, renew],
    wrong_name: ['problem', 'It serves a certificate for another name.', renew],
    untrusted: [
      'problem',
      `Its certificate is not trusted (${error}).`,
      'Serve the whole chain. For a private CA, set monitor.ca_file in davit.yaml.',
    ],
    unreachable: [
      'problem',
      `The TLS handshake fails: ${error}.${lastSeen}`,
      `Check the profile’s address and proxy.https_port, and see ${proxyLog}.`,
    ],
  };
  return about(host, [remarks[state]])[0];
}

export function renewalFinding(profile: string, error: string): Finding {
  const fix = `Check tls and dns in profiles/${profile}.yaml; davit keeps trying.`;
  return { severity: 'problem', subject: profile, message: `Its certificate is not renewing: ${error}`, fix };
}

export function diskFinding(server: string, { mount, used_percent, free_bytes }: Disk): Finding {
  return {
    severity: free_bytes < LITTLE_SPACE_BYTES ? 'problem' : 'warning',
    subject: server,
    message: `The disk at ${mount} is ${used_percent}% full, with ${size(free_bytes)} left.`,
    fix: '`docker system df` there shows what takes the space.',
  };
}

export function serverFindings(
  { name, reachable, error = '', disks, memory }: ServerHealth,
  diskPercent: number,
  silence?: Unknown,
): Finding[] {
  const said = `${error}.${silence ? ` ${lastKnownIn(silence)}` : ''}`;
  if (!reachable)
    return about(name, [['problem', said, 'Its apps, certificates, disks, DNS and backups were not checked.']]);
  return [
    ...disks.filter((disk) => disk.used_percent >= diskPercent).map((disk) => diskFinding(name, disk)),
    ...about(name, [
      !!memory &&
        memory.available_bytes < memory.total_bytes / 20 && [
          'warning',
          `Only ${size(memory.available_bytes)} of its ${size(memory.total_bytes)} of memory is free.`,
          '`docker stats` there shows what uses it.',
        ],
    ]),
  ];
}

/** These are warnings, since a CDN in front or split DNS looks the same from here. */
export function dnsFindings(profile: string, results: DnsHealth[]): Finding[] {
  return results.flatMap(({ host, state, expected, found }) => {
    const fix = `Point it at ${expected.join(', ') || 'the server'}, or correct address in profiles/${profile}.yaml.`;
    return about(host, [
      state === 'elsewhere' && ['warning', `DNS points it at ${found.join(', ')}.`, fix],
      state === 'missing' && ['warning', 'It has no DNS record.', fix],
    ]);
  });
}
