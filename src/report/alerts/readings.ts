import type { Profile } from '../../config/profiles.js';
import { inert } from '../../errors/cause.js';
import type { AppStatus } from '../../status/status.js';
import type { Unknown } from '../../store/unknown.js';
import { certificateFinding, diskFinding, renewalFinding } from '../findings.js';
import type { CertificateHealth, Finding, ServerHealth } from '../model.js';
import { short } from '../words.js';
import type { Reading } from './alarm.js';

/** A disk that hovers at the limit must fall this many points below it to count as having room. */
const DISK_MARGIN = 3;

function told({ message, fix }: Finding): string {
  return `${message} ${fix}`;
}

export function appReadings(statuses: AppStatus[]): Reading[] {
  return statuses
    .filter(({ record, state }) => record && state !== 'stopped')
    .map((status) => {
      const { name, profile, commit, reason, up } = status;
      return {
        name,
        subject: { app: name, profile, commit: commit ?? undefined },
        bad: up === undefined ? undefined : !up,
        text: up ? `It runs ${short(commit)}.` : `${reason}. See why with \`davit logs ${name}\`.`,
      };
    });
}

export function serverReading(profile: string, failure: string | undefined): Reading {
  return { name: profile, subject: { profile }, bad: !!failure, text: failure ?? 'Its engine answers.' };
}

/** `what` names the thing that is looked at, in a title. */
export function checkReading(what: string, profile: string, unknown: Unknown | undefined): Reading {
  return { name: inert(what), subject: { profile }, bad: !!unknown, text: unknown?.message ?? 'It answers.' };
}

export function certificateReadings(certificates: CertificateHealth[], profile: Profile, renewal?: string): Reading[] {
  const readings = certificates.map((certificate): Reading => {
    const { host, state, not_after } = certificate;
    const finding = certificateFinding(certificate, profile, renewal);
    // A proxy that does not answer is the apps' alert, and says nothing about its certificates.
    const unknown = state === 'pending' || state === 'unreachable';
    const text = finding ? told(finding) : `It is valid until ${not_after?.slice(0, 10)}.`;
    return { name: host, subject: { host, profile: profile.name }, bad: unknown ? undefined : !!finding, text };
  });
  return [
    ...readings,
    {
      name: `*.${profile.domain}`,
      subject: { profile: profile.name },
      // The hosts' own alerts already quote the failure.
      bad: renewal && readings.some(({ bad }) => bad) ? undefined : !!renewal,
      text: renewal ? told(renewalFinding(profile.name, renewal)) : 'It was renewed.',
    },
  ];
}

export function diskReadings({ name, disks }: ServerHealth, limit: number): Reading[] {
  return disks.map((disk) => {
    const filling = disk.used_percent >= limit;
    const finding = diskFinding(name, disk);
    return {
      name: disk.mount,
      subject: { profile: name },
      bad: filling || (disk.used_percent <= limit - DISK_MARGIN ? false : undefined),
      text: filling ? told(finding) : finding.message,
    };
  });
}
