import { namesTwoKindsOfDay, twoKindsOfDayAdvice } from '../formats/cron.js';
import type { Config } from './load.js';
import { tlsOf } from './tls.js';

/** A warning for each schedule of the config that an earlier davit read in another way. */
export function scheduleWarnings({ reports, sources, profiles }: Config): string[] {
  const schedules = [
    ...reports.map(({ schedule }) => ({ key: 'reports', schedule })),
    ...sources.map(({ updates }) => ({ key: 'updates', schedule: updates ? updates.schedule : undefined })),
    ...[...profiles.values()].flatMap((profile) => [
      { key: `backups.schedule of ${profile.name}`, schedule: profile.backups.schedule },
      { key: `backups.drill of ${profile.name}`, schedule: profile.backups.drill },
      { key: `tls.renew_schedule of ${profile.name}`, schedule: tlsOf(profile)?.renew_schedule },
    ]),
  ];
  return schedules.flatMap(({ key, schedule }) =>
    schedule && namesTwoKindsOfDay(schedule) ? `${key}: ${twoKindsOfDayAdvice(schedule)}` : [],
  );
}
