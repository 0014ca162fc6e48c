import { didYouMean } from '../../errors/suggest.js';
import type { AppRecord } from '../../host/record.js';
import type { RunningJob } from '../job.js';

/** A site whose portal is missing lets nobody in. It is no error, as the portal's repo may be added next. */
export function warnOfMissingPortals({ agent, job, progress }: RunningJob, { sites }: AppRecord): void {
  const logins = sites.flatMap(({ host, forward_auth }) =>
    forward_auth?.app ? { host, portal: forward_auth.app } : [],
  );
  if (logins.length === 0) return;
  const apps = agent.store.targets
    .all()
    .flatMap(({ app, profile, gone, live }) => (profile === job.profile && (live || !gone) ? app : []));
  for (const { host, portal } of logins.filter((login) => !apps.includes(login.portal)))
    progress.warn(
      `Warning: ${host} answers 502, as its forward_auth names "${portal}", and ${job.profile} has no such app.${didYouMean(portal, apps) || ' Add its repo to the sources.'}`,
    );
}
